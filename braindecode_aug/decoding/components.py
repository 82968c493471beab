"""Look up the models and augmentation steps that a study or a decoder names, and check their settings."""

import inspect
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import torch

from .._core.arguments import match_name, parameters_of, spelling
from ..adaptation.adapter import SubjectAdapter
from ..models.band_power import BandPowerRatio
from ..models.classical import csp_lda, fbcsp, fgmdm, tangent_space
from ..models.lookup import model_classes

_KEBAB = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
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
FROM_THE_DATA = (
    *("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds"),
    *("ch_names", "device", "transforms", "donors", "donor_options"),
)


@dataclass(frozen=True)
class Component:
    """A model, a transform or a callback.

    Attributes
    ----------
    name : str
        Its name in a study and in messages.
    maker : Any
        A class or, from Python, also a function or an object.
    settings : dict
        The arguments that differ from the maker's defaults.
    entry : Component | None
        The package's own entry that it is, or was derived from. None for a user's object.
    """

    name: str
    maker: Any
    settings: dict[str, Any] = field(default_factory=dict)
    entry: "Component | None" = None

    @classmethod
    def built_in(cls, name: str, maker: Any, **settings: Any) -> "Component":
        """Make an entry that a decoder can refer to by its name."""
        return cls(name, maker, settings, cls(name, maker, settings))

    def as_argument(self) -> Any:
        """Describe it as `Decoder` takes it: by a name or an object, in a table if it has settings."""
        use, preset = (self.entry.name, self.entry.settings) if self.entry else (self.maker, {})
        given = {k: v for k, v in self.settings.items() if k not in preset or preset[k] != v}
        return {"use": use, **given} if given else use

    @property
    def kind(self) -> type:
        """The maker if it is a class, and otherwise its class."""
        return self.maker if isinstance(self.maker, type) else type(self.maker)

    @property
    def may_not_apply(self) -> bool:
        """Whether it declares that it cannot work on some recordings."""
        return getattr(self.maker, "may_not_apply", False)

    @property
    def resolved_settings(self) -> dict[str, Any]:
        """The settings that were given, and the defaults of all others."""
        defaults = defaults_of(self.maker).items()
        return {k: v for k, v in defaults if v is not inspect.Parameter.empty} | self.settings


class Catalog:
    """The available names of one kind: the package's, the user's and those that the study defines."""

    def __init__(
        self,
        kind: str,
        known: Mapping[str, Component],
        tables: Mapping[str, Mapping[str, Any]],
        supplied: Collection[str],
        extra: Mapping[str, Any],
    ) -> None:
        """Apply a study's tables. `supplied` settings come from the data; `extra` are ours."""
        self._kind, self._components = kind, dict(known)
        for written, table in tables.items():
            settings = {key: value for key, value in table.items() if spelling(key) != "use"}
            use = next((value for key, value in table.items() if key not in settings), None)
            base = known[match_name(kind, written if use is None else use, known)]
            allowed = {k: v for k, v in defaults_of(base.maker).items() if k not in supplied}
            checked = _check_settings(base.name, settings, {**allowed, **extra})
            name = base.name if use is None else written
            self._components[name] = replace(base, name=name, settings=base.settings | checked)

    def __getitem__(self, name: str) -> Component:
        return self._components[match_name(self._kind, name.strip(), self._components)]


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
    known = {name: Component.built_in(name, maker) for name, maker in makers.items()}
    known |= {other.name: other for other in others}
    return Catalog("model", known, tables, FROM_THE_DATA, extra or {})


def find_model(model: Any) -> Component:
    """Look up the argument `model` of a decoder."""
    name, own, settings = read_argument(model, "model")
    if isinstance(own[name], SubjectAdapter) if own else spelling(name).startswith("adapter"):
        raise ValueError(
            "The adapter is an estimator of its own. Use SubjectAdapter in place of Decoder."
        )
    return model_catalog({name: settings}, [Component(*item) for item in own.items()])[name]


def is_network(model: Component) -> bool:
    """Tell a network from a scikit-learn classifier, and raise an error for anything else."""
    if hasattr(model.maker, "fit") or any(model.maker is known for known in CLASSICAL.values()):
        return False
    if not callable(model.maker) and not isinstance(model.maker, str):
        raise TypeError(
            f"The model {model.name} must be a network or a scikit-learn classifier, got {model.maker!r}."
        )
    return True


def read_argument(given: Any, what: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Return a name, the user's object under that name if it is one, and the settings."""
    settings = dict(given) if isinstance(given, Mapping) else {"use": given}
    if (use := settings.pop("use", None)) is None:
        raise ValueError(f'{what} must be a name, an object, or a table with "use", got {given!r}.')
    if isinstance(use, str):
        return use, {}, settings
    name = getattr(use, "__name__", type(use).__name__)
    return name, {name: use}, settings


def kebab(class_name: str) -> str:
    """Spell "GaussianNoise" as "gaussian-noise"."""
    return _KEBAB.sub("-", class_name).lower()


def defaults_of(maker: Any) -> dict[str, Any]:
    """Map each setting of a class, function or scikit-learn object to its default."""
    if not isinstance(maker, type) and hasattr(maker, "get_params"):
        return maker.get_params()
    return {} if isinstance(maker, torch.nn.Module) else parameters_of(maker)


def _check_settings(
    name: str, settings: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    checked = {}
    for written, value in settings.items():
        key = match_name(f"setting of {name}", written, defaults)
        default = defaults[key]
        if isinstance(default, bool) and not isinstance(value, bool):
            raise ValueError(f"{key} of {name} must be true or false, got {value!r}.")
        if isinstance(default, Real) and not isinstance(value, Real):
            raise ValueError(f"{key} of {name} must be a number, got {value!r}.")
        if callable(default) and default is not inspect.Parameter.empty and not callable(value):
            raise ValueError(f"{key} of {name} is code, which a study file cannot give.")
        checked[key] = value
    return checked
