"""The interface between the pipeline and a kind of model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import mne

from ..catalog.augmentations import Augmentation
from ..catalog.components import Component
from ..catalog.models import CROP_SETTINGS
from ..parts import SplitPart
from ..settings import Training
from .context import FitContext, Predictor


@dataclass(frozen=True)
class SharedWork:
    """Something that one fit computes and others can reuse."""

    settings: Any  # all that decides it, besides the trials and the seed
    needs_tested_subject: bool = True


class Trainer(ABC):
    """Trains a model. There is a subclass for each kind of model."""

    # Whether the model gets the other subjects' trials, whatever the protocol's settings.
    needs_others: ClassVar[bool] = False
    takes_crops: ClassVar[bool] = True
    can_adapt: ClassVar[bool] = False

    def __init__(self, model: Component) -> None:
        if not self.takes_crops and not model.settings.keys().isdisjoint(CROP_SETTINGS):
            raise ValueError(f"{model.name} cannot be trained on crops.")
        if not self.can_adapt and "adapt" in model.settings:
            raise ValueError(f"adapt is a setting of the adapter, not of {model.name}.")
        self.model = model

    @staticmethod
    @abstractmethod
    def accepts(maker: Any) -> bool:
        """Return whether a class, function or object is a model of this kind."""

    @abstractmethod
    def train(
        self, augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
    ) -> Predictor:
        """Train on `learn`, select the epoch on `valid` if it has trials, and return predict_proba."""

    @abstractmethod
    def shared_work(self, augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
        """Describe what `train` asks ``context.once`` for, by the same names."""

    @abstractmethod
    def effort(self, n_trials: int, training: Training) -> float:
        """Return a number to which the time of a fit is about proportional."""

    @abstractmethod
    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        """Refuse an augmentation that this kind of model cannot take."""

    @property
    def own_settings(self) -> dict[str, Any]:
        """The settings that go to the model's constructor."""
        return {k: v for k, v in self.model.settings.items() if k not in CROP_SETTINGS}

    def crops(self, sfreq: float) -> tuple[int | None, int | None]:
        """Return the length and the stride of the crops in samples, or None for whole trials."""
        settings = {**CROP_SETTINGS, **self.model.settings}
        size, stride = (round(settings[key] * sfreq) for key in CROP_SETTINGS)
        return (size, stride or max(1, size // 20)) if size else (None, None)

    def own_augmentation(self, has_donors: bool) -> Augmentation | None:
        """Return the augmentation that the model applies by itself, in place of a study's."""
        return None

    def notices(self) -> list[str]:
        """Return the notes that the report must show with this model's scores."""
        return []

    def used_settings(self, training: Training, standardize: str) -> tuple[Training, str]:
        """Return the training settings and the standardisation that this model uses."""
        return training, standardize
