"""The models that a study can name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._core.settings import Names
from ...adaptation.adapter import SubjectAdapter
from ...models.band_power import BandPowerRatio
from ...models.classical import csp_lda, fbcsp, tangent_space
from ...models.lookup import model_classes
from ..studies.settings import Settings, TrialCounts, read_setting
from .components import Catalog, Component

SHORT_NAMES = {
    "shallow": "ShallowFBCSPNet",
    "deep4": "Deep4Net",
    "eegnet": "EEGNet",
    "m-shallow": "MShallowConvNet",
    "era-cnn": "ERACNN",
    "multilevel-cnn": "MultilevelCNN",
    "transformer": "EEGTransformer",
    "lstm": "EEGLSTM",
    "csp-cnn": "CSPCNN",
}
CLASSICAL: dict[str, Any] = {
    "csp-lda": csp_lda,
    "fbcsp": fbcsp,
    "tangent-space": tangent_space,
    "band-power-ratio": BandPowerRatio,
}
ADAPTERS: dict[str, dict[str, Any]] = {
    "adapter": {},
    "adapter-online": {"alignment": "online"},
    "adapter-sees-test": {"adapt": True},
}
_FROM_BENCHMARK = (
    *("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds"),
    *("ch_names", "device", "transforms"),
)
# Settings of every network that control cropping. Zero turns it off.
CROP_SETTINGS = {"crop_seconds": 0.0, "crop_stride_seconds": 0.1}


@dataclass(frozen=True)
class Model(Component):
    """A model, with the part of the study's grid that it takes part in."""

    augmentations: list[str] | None = None
    trials: list[int | str] | None = None


def choose_models(study: Settings, user_models: Mapping[str, Any]) -> list[Model]:
    """Look up the study's models, among ours, braindecode's and the user's."""
    classes = model_classes()
    makers = {short: classes[full] for short, full in SHORT_NAMES.items()} | CLASSICAL | classes
    known = {name: Component(name, maker) for name, maker in makers.items()}
    known |= {name: Component(name, SubjectAdapter, preset) for name, preset in ADAPTERS.items()}
    known |= {name: Component(name, maker) for name, maker in user_models.items()}
    extra = {**CROP_SETTINGS, "augmentations": None, "trials": None, "adapt": False}
    catalog = Catalog("model", known, study.model, _FROM_BENCHMARK, extra)
    distinct = {catalog[name].name: catalog[name] for name in study.models}
    return [_with_limits(component) for component in distinct.values()]


def _with_limits(component: Component) -> Model:
    """Take from the settings those that limit the model to a part of the grid."""
    settings, limits = dict(component.settings), {}
    for key, kind in (("augmentations", Names), ("trials", TrialCounts)):
        if key in settings:
            limits[key] = read_setting(kind, settings.pop(key), f"{key} of {component.name}")
    return Model(component.name, component.maker, settings, **limits)
