"""The table of the kinds of model."""

from ...decoding.catalog.components import Component
from ...decoding.trainers.network import NetworkTrainer
from ...decoding.trainers.scikit import ScikitTrainer
from ...decoding.trainers.trainer import Trainer
from .adapter import AdapterTrainer

# The first that accepts a model trains it.
TRAINERS: list[type[Trainer]] = [AdapterTrainer, ScikitTrainer, NetworkTrainer]


def trainer_for(model: Component) -> Trainer:
    """Choose the trainer of a model, which checks the model's settings."""
    for kind in TRAINERS:
        if kind.accepts(model.maker):
            return kind(model)
    raise TypeError(
        f"The model {model.name} must be a network or a scikit-learn classifier, got {model.maker!r}."
    )
