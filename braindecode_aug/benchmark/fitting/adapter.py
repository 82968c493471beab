"""SubjectAdapter as a study's model."""

from typing import Any

import numpy as np

from ...adaptation.adapter import SubjectAdapter
from ..catalog.components import Component
from ..splitting.parts import SplitPart
from .context import FitContext, Predictor


def pretraining_of(model: Component) -> dict[str, Any]:
    """Return the settings that decide pre-training, which variants of an adapter can share."""
    settings = {name: value for name, value in model.settings.items() if name != "members"}
    if settings.get("alignment") != "none":
        settings.pop("alignment", None)
    return settings


def train_adapter(
    model: Component, transforms: list[Any], learn: SplitPart, context: FitContext
) -> Predictor:
    """Pre-train on the others unless another fit has, and calibrate on the subject's trials."""
    is_own = learn.subjects == context.subject
    own, others = learn[is_own], learn[~is_own]

    def pretrain() -> bytes:
        adapter = SubjectAdapter(
            **pretraining_of(model), device=context.device, random_state=context.seed
        )
        adapter.fit(context.epochs(others.X), others.y, others.subjects, sessions=others.sessions)
        return adapter._to_bytes()

    adapter = SubjectAdapter._from_bytes(
        context.once("pretraining", pretrain), "A stored adapter", {}
    )
    adapter.set_params(**model.settings, device=context.device, transforms=transforms or "auto")
    if len(own):
        adapter.calibrate(own.X, own.y, sessions=own.sessions)

    def predict_proba(session: np.ndarray) -> np.ndarray:
        return adapter.reset().predict_proba(session)

    return predict_proba
