"""The models that a study or a decoder can name."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...models.band_power import BandPowerRatio
from ...models.classical import csp_lda, fbcsp, fgmdm, tangent_space
from ...models.lookup import model_classes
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
    "fgmdm": fgmdm,
    "band-power-ratio": BandPowerRatio,
}
_FROM_THE_DATA = (
    *("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds"),
    *("ch_names", "device", "transforms", "donors", "donor_options"),
)
# Settings of every network and classical model that control cropping. Zero turns it off.
CROP_SETTINGS = {"crop_seconds": 0.0, "crop_stride_seconds": 0.1}


def model_catalog(
    tables: Mapping[str, Mapping[str, Any]],
    others: Iterable[Component] = (),
    extra: Mapping[str, Any] | None = None,
) -> Catalog:
    """List our models, braindecode's and any `others`, with the settings in a study's `tables`.

    `extra` are further keys that a table may have, with their defaults.
    """
    classes = model_classes()
    makers = {short: classes[full] for short, full in SHORT_NAMES.items()} | CLASSICAL | classes
    known = {name: Component(name, maker) for name, maker in makers.items()}
    known |= {other.name: other for other in others}
    return Catalog("model", known, tables, _FROM_THE_DATA, extra or {})
