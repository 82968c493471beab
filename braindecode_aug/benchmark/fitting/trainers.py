"""The table of the kinds of model."""

from ..catalog.models import Model
from .adapter import AdapterTrainer
from .network import NetworkTrainer
from .scikit import ScikitTrainer
from .trainer import Trainer

# The first that accepts a model trains it.
TRAINERS: list[type[Trainer]] = [AdapterTrainer, ScikitTrainer, NetworkTrainer]


def trainer_for(model: Model) -> Trainer:
    """Choose the trainer of a model, which checks the model's settings."""
    for kind in TRAINERS:
        if kind.accepts(model.maker):
            return kind(model)
    raise TypeError(
        f"The model {model.name} must be a network or a scikit-learn classifier, got {model.maker!r}."
    )
