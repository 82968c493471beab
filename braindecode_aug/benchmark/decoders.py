"""The models that a study can name."""

from collections.abc import Mapping
from typing import Any

from ..models.classical import csp_lda, fbcsp
from ..models.lookup import model_classes
from .components import Catalog, Component
from .study import Study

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
_FROM_DATA = ("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds")
# Settings of any network that concern how it is fed, not how it is built. Zero is off.
CROP_SETTINGS = {"crop_seconds": 0.0, "crop_stride_seconds": 0.1}


def choose_models(study: Study, own: Mapping[str, Any]) -> list[Component]:
    """Look up the study's models, among ours, braindecode's and the user's `own`."""
    classes = model_classes()
    makers = (
        {short: classes[full] for short, full in SHORT_NAMES.items()}
        | CLASSICAL
        | classes
        | dict(own)
    )
    known = {name: Component(name, maker) for name, maker in makers.items()}
    catalog = Catalog("model", known, study.model, _FROM_DATA, CROP_SETTINGS)
    return list({model.name: model for model in (catalog[name] for name in study.models)}.values())


def is_network(model: Component) -> bool:
    """Tell a network, which we train, from a scikit-learn classifier, which trains itself."""
    return not (hasattr(model.maker, "fit") or any(model.maker is f for f in CLASSICAL.values()))
