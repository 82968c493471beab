"""Decoder as a study's model."""

from typing import Any

import mne
from sklearn.base import clone

from ...decoding.catalog.augmentations import Augmentation
from ...decoding.catalog.components import Component
from ...decoding.decoder import Decoder
from ...decoding.lookup import find_augmentation, find_model
from ...decoding.parts import SplitPart
from ...decoding.settings import Training
from ...decoding.trainers.context import FitContext, Predictor
from ...decoding.trainers.trainer import SharedWork, Trainer


class DecoderTrainer(Trainer):
    """Fits a `Decoder` as a user would, with its own scaling, augmentation and training."""

    takes_crops = False

    @staticmethod
    def accepts(maker: Any) -> bool:
        return issubclass(maker if isinstance(maker, type) else type(maker), Decoder)

    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        """Accept the one row that it is given."""

    def own_augmentation(self, has_donors: bool) -> Augmentation:
        decoder = build_decoder(self.model)
        return find_augmentation(decoder.augmentation, find_model(decoder.model), has_donors)

    def notices(self) -> list[str]:
        name = self.model.name
        return [
            f"{name} brings its own augmentation and training, which [model.{name}] can change. "
            "It runs once, in the row none."
        ]

    def used_settings(self, training: Training, standardize: str) -> tuple[Training, str]:
        return Training(), "none"

    def shared_work(self, augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
        return {}

    def effort(self, n_trials: int, training: Training) -> float:
        return 1.0

    def train(
        self, augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
    ) -> Predictor:
        decoder = build_decoder(self.model).set_params(device=context.device)
        if decoder.random_state is None:
            decoder.set_params(random_state=context.seed)
        if decoder.donors is None:
            decoder.set_params(donors=context.donors)
        return decoder.fit(context.trials(learn)).predict_proba


def build_decoder(model: Component) -> Decoder:
    """Make the unfitted decoder of a study's model."""
    decoder = model.maker() if isinstance(model.maker, type) else clone(model.maker)
    return decoder.set_params(**model.settings)
