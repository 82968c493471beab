"""SubjectAdapter as a study's model."""

from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from ...adaptation.adapter import SubjectAdapter, check_settings, from_bytes, to_bytes
from ...decoding.catalog.augmentations import Augmentation
from ...decoding.catalog.components import Component
from ...decoding.parts import SplitPart
from ...decoding.settings import Training
from ...decoding.trainers.context import FitContext, Predictor
from ...decoding.trainers.trainer import SharedWork, Trainer


class AdapterTrainer(Trainer):
    """Pre-trains on the other subjects, and calibrates with exactly the study's augmentation."""

    needs_others = True
    can_adapt = True
    takes_crops = False

    def __init__(self, model: Component) -> None:
        super().__init__(model)
        check_settings(self.build())

    @staticmethod
    def accepts(maker: Any) -> bool:
        return issubclass(maker if isinstance(maker, type) else type(maker), SubjectAdapter)

    def check(self, augmentation: Augmentation, info: mne.Info) -> None:
        if augmentation.generated or augmentation.dominance():
            raise ValueError("The adapter takes transforms, but not dominance or generated trials.")

        if augmentation.whitens or augmentation.pools:
            raise ValueError(
                f"The adapter aligns and pools subjects by itself, so it cannot take {augmentation.name}."
            )

    @property
    def adapts(self) -> bool:
        return bool(self.model.settings.get("adapt"))

    def notices(self) -> list[str]:
        if not self.adapts and self.build().alignment != "online":
            return []
        which = "all of a test session's" if self.adapts else "the earlier test"
        return [f"{self.model.name} has seen {which} trials, without their labels."]

    def used_settings(self, training: Training, standardize: str) -> tuple[Training, str]:
        return Training(), "none"  # The adapter has its own training settings.

    def shared_work(self, augmentation: Augmentation, info: mne.Info) -> dict[str, SharedWork]:
        return {"pretraining": SharedWork(self._pretraining_settings(), needs_tested_subject=False)}

    def effort(self, n_trials: int, training: Training) -> float:
        return 1.0

    def train(
        self, augmentation: Augmentation, learn: SplitPart, valid: SplitPart, context: FitContext
    ) -> Predictor:
        is_target = learn.subjects == context.subject
        target, others = learn[is_target], learn[~is_target]

        def pretrain() -> bytes:
            new = self._pretraining_settings().set_params(
                device=context.device, random_state=context.seed
            )
            new.fit(context.epochs(others.X), others.y, others.subjects, sessions=others.sessions)
            return to_bytes(new)

        wanted, content = self.build(), context.once("pretraining", pretrain)
        adapter = from_bytes(type(wanted), content, "A stored adapter", {"module": wanted.module})
        adapter.set_params(
            alignment=wanted.alignment,
            members=wanted.members,
            transforms=augmentation.transforms(context.info, context.donors),
            device=context.device,
        )
        if len(target):
            adapter.calibrate(target.X, target.y, sessions=target.sessions)

        def predict_proba(session: np.ndarray) -> np.ndarray:
            adapter.reset()
            return (adapter.adapt(session) if self.adapts else adapter).predict_proba(session)

        return predict_proba

    def build(self) -> SubjectAdapter:
        """Make the unfitted adapter, without the study's augmentation."""
        maker = self.model.maker
        settings = {name: value for name, value in self.model.settings.items() if name != "adapt"}
        return maker(**settings) if isinstance(maker, type) else clone(maker).set_params(**settings)

    def _pretraining_settings(self) -> SubjectAdapter:
        """Reset the settings that do not affect pre-training, so that variants can share it."""
        adapter = self.build()
        alignment = "none" if adapter.alignment == "none" else "calibration"
        return adapter.set_params(alignment=alignment, members=["pretrained"], transforms=None)
