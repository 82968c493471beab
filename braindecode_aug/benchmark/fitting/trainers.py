"""Choose how each kind of model is trained."""

from ...decoding.catalog.components import Component
from ...decoding.lookup import find_trainer
from ...decoding.trainers.trainer import Trainer
from .adapter import AdapterTrainer
from .decoder import DecoderTrainer

# For estimators that bring their own preprocessing and training.
TRAINERS: list[type[Trainer]] = [DecoderTrainer, AdapterTrainer]


def trainer_for(model: Component) -> Trainer:
    """Choose the trainer of a model, which checks the model's settings."""
    kind = next((kind for kind in TRAINERS if kind.accepts(model.maker)), None)
    return find_trainer(model) if kind is None else kind(model)
