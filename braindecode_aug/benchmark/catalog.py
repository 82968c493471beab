"""The models and augmentations that a study names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._core.settings import Names
from ..adaptation.adapter import SubjectAdapter
from ..decoding.catalog.augmentations import Augmentation, augmentation_catalog, join_steps
from ..decoding.catalog.choice import Choice
from ..decoding.catalog.components import Component
from ..decoding.catalog.models import CROP_SETTINGS, model_catalog
from ..decoding.decoder import Decoder
from ..decoding.settings import TrialCounts, read_setting
from .studies.settings import Settings
from .variants import Variants

# Estimators that bring their own preprocessing and training.
ESTIMATORS = [
    Component("decoder", Decoder),
    Component("adapter", SubjectAdapter),
    Component("adapter-online", SubjectAdapter, {"alignment": "online"}),
    Component("adapter-sees-test", SubjectAdapter, {"adapt": True}),
]


@dataclass(frozen=True)
class Model(Component):
    """A model, with the part of the study's grid that it takes part in."""

    augmentations: list[str] | None = None
    trials: list[int | str] | None = None


def choose_models(study: Settings, user_models: Mapping[str, Any]) -> list[Model]:
    """Look up the study's models, among ours, braindecode's and the user's."""
    own = [Component(name, maker) for name, maker in user_models.items()]
    extra = {**CROP_SETTINGS, "augmentations": None, "trials": None, "adapt": False}
    catalog = model_catalog(study.model, [*ESTIMATORS, *own], extra)
    distinct = {catalog[name].name: catalog[name] for name in study.models}
    return [_with_limits(component) for component in distinct.values()]


def choose_augmentations(study: Settings, user_transforms: Mapping[str, Any]) -> list[Augmentation]:
    """Look up the study's augmentations, among ours, braindecode's and the user's."""
    variants, protocol = Variants(study.augmentation), study.protocol
    catalog = augmentation_catalog(variants.tables, user_transforms)

    def look_up(chain: str) -> Augmentation:
        steps = [catalog[name] for name in chain.split("+")]
        joined = join_steps(steps, protocol.generated, protocol.keep_real)
        return joined if protocol.name == "calibration" else replace(joined, generated=())

    found: list[Augmentation] = []
    for chain in study.augmentations:
        if choice := variants.choice(chain):
            name, candidates, folds = choice
            found.append(Choice.among(name, list(map(look_up, candidates)), folds))
        else:
            found += map(look_up, variants.expand(chain))
    return list({one.name: one for one in found}.values())


def _with_limits(component: Component) -> Model:
    """Take from the settings those that limit the model to a part of the grid."""
    settings, limits = dict(component.settings), {}
    for key, kind in (("augmentations", Names), ("trials", TrialCounts)):
        if key in settings:
            limits[key] = read_setting(kind, settings.pop(key), f"{key} of {component.name}")
    return Model(component.name, component.maker, settings, component.base, **limits)
