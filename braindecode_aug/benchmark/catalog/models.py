"""The models that a study can name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...adaptation.adapter import SubjectAdapter
from ...models.classical import csp_lda, fbcsp
from ...models.lookup import model_classes
from ..studies.settings import Counts, Names, Study, read_setting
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
CLASSICAL = {"csp-lda": csp_lda, "fbcsp": fbcsp}
ADAPTERS = {"adapter": {}, "adapter-online": {"alignment": "online"}}
_FROM_BENCHMARK = (
    *("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds"),
    *("ch_names", "device", "transforms"),
)
# Settings of any network that concern how it is fed, not how it is built. Zero is off.
CROP_SETTINGS = {"crop_seconds": 0.0, "crop_stride_seconds": 0.1}


@dataclass(frozen=True)
class Model(Component):
    """A model, with the part of the study's grid that it takes part in."""

    augmentations: list[str] | None = None
    trials: list[int] | None = None

    @property
    def is_adapter(self) -> bool:
        return self.maker is SubjectAdapter

    @property
    def is_network(self) -> bool:
        """Tell a network, which we train, from a scikit-learn classifier, which trains itself."""
        return not (hasattr(self.maker, "fit") or any(self.maker is f for f in CLASSICAL.values()))


def choose_models(study: Study, own: Mapping[str, Any]) -> list[Model]:
    """Look up the study's models, among ours, braindecode's and the user's `own`."""
    classes = model_classes()
    makers = {short: classes[full] for short, full in SHORT_NAMES.items()} | CLASSICAL | classes
    known = {name: Component(name, maker) for name, maker in makers.items()}
    known |= {
        name: Component(name, SubjectAdapter, settings) for name, settings in ADAPTERS.items()
    }
    known |= {name: Component(name, maker) for name, maker in own.items()}
    extra = {**CROP_SETTINGS, "augmentations": None, "trials": None}
    catalog = Catalog("model", known, study.model, _FROM_BENCHMARK, extra)
    return list(
        {
            model.name: _as_decoder(model) for model in map(catalog.__getitem__, study.models)
        }.values()
    )


def _as_decoder(model: Component) -> Model:
    settings = dict(model.settings)
    limits = [
        read_setting(kind, settings.pop(key), f"{key} of {model.name}") if key in settings else None
        for key, kind in (("augmentations", Names), ("trials", Counts))
    ]
    decoder = Model(model.name, model.maker, settings, *limits)
    if not decoder.is_network and not settings.keys().isdisjoint(CROP_SETTINGS):
        raise ValueError(f"{model.name} is not a network, so it cannot be trained on crops.")
    if decoder.is_adapter:
        SubjectAdapter(**settings)._check_settings()
    return decoder
