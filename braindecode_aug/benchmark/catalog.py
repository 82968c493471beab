"""The models and augmentations that a study names, with the variants that its tables define."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

from sklearn.base import clone

from .._core.arguments import Names, match_name, spelling
from ..adaptation.adapter import SubjectAdapter, check_settings
from ..decoding.augmentations import FOLDS, Augmentation, Choice, join_steps
from ..decoding.components import Component, defaults_of, is_network, model_catalog
from ..decoding.decoder import Decoder
from ..decoding.settings import Training, TrialCounts, read_setting
from ..decoding.steps import augmentation_catalog
from .settings import Settings, check_size

Tables = Mapping[str, Mapping[str, Any]]
# Estimators that bring their own preprocessing and training.
ESTIMATORS = [
    Component.built_in("decoder", Decoder),
    Component.built_in("decoder-pretrained", Decoder, augmentation="pretrain+auto"),
    Component.built_in("decoder-online", Decoder, augmentation="pretrain+auto", alignment="online"),
    Component.built_in("adapter", SubjectAdapter),
    Component.built_in("adapter-online", SubjectAdapter, alignment="online"),
    Component.built_in("adapter-sees-test", SubjectAdapter, adapt=True),
]
VIEW = ("channels", "fmin", "fmax", "tmin", "tmax", "resample")
# Settings of every network and classical model that control cropping. Zero turns it off.
_CROP_SETTINGS = {"crop_seconds": 0.0, "crop_stride_seconds": 0.1}


class Variant(NamedTuple):
    """One value of each setting that a table varies."""

    of: str  # the table's name
    values: dict[str, Any]

    @property
    def name(self) -> str:
        return self.name_without(None)

    def name_without(self, setting: str | None) -> str:
        """Name it as in "gaussian-noise(std=0.1)". Commas and plus signs would divide the name."""
        shown = " ".join(f"{key}={value}" for key, value in self.values.items() if key != setting)
        return f"{self.of}({shown.replace(', ', ';').replace('+', '')})" if shown else self.of


class Variants:
    """The tables of a study, with one for each variant, and without those that choose."""

    def __init__(self, tables: Tables) -> None:
        self.tables: dict[str, Mapping[str, Any]] = {}
        self.by_name: dict[str, Variant] = {}
        self._choices: dict[str, tuple[str, list[str], int]] = {}
        for name, written in tables.items():
            table = {spelling(key): value for key, value in written.items()}
            if "choose" in table:
                self._add_choice(name, table)
                continue
            self.tables[name] = plain = {k: v for k, v in written.items() if spelling(k) != "vary"}
            for variant in _variants(name, table["vary"]) if "vary" in table else ():
                use = {} if "use" in table else {"use": name}
                self.tables[variant.name] = {**use, **plain, **variant.values}
                self.by_name[variant.name] = variant

    def variants_of(self, name: str) -> list[str]:
        """Return the names of a table's variants, or the name itself if it has none."""
        names = [key for key in self.by_name if spelling(self.by_name[key].of) == spelling(name)]
        return names or [name]

    def expand(self, chain: str) -> list[str]:
        """Return a chain of names once for each variant of its steps."""
        steps = map(self.variants_of, chain.split("+"))
        return ["+".join(names) for names in product(*steps)]

    def choice(self, chain: str) -> tuple[str, list[str], int] | None:
        """Return the name, the candidates and the folds of a chain in which a step chooses."""
        steps = [step.strip() for step in chain.split("+")]
        places = [i for i, step in enumerate(steps) if spelling(step) in self._choices]
        if not places:
            return None
        if len(places) > 1:
            raise ValueError(
                f"{chain} has two steps with choose. List their combinations as the candidates of one."
            )
        before, after = steps[: places[0]], steps[places[0] + 1 :]
        name, candidates, folds = self._choices[spelling(steps[places[0]])]
        for candidate in candidates:
            if any(spelling(step) in self._choices for step in candidate.split("+")):
                raise ValueError(
                    f"The candidate {candidate} of {name} is itself a choice. List its candidates instead."
                )
        label, *chains = ("+".join([*before, step, *after]) for step in (name, *candidates))
        return label, [variant for chain in chains for variant in self.expand(chain)], folds

    def curve_points(self, chain: str) -> Iterator[dict[str, Any]]:
        """Yield, for each varied setting of a chain, the parameter curve on which it is a point."""
        steps = chain.split("+")
        for i, step in enumerate(steps):
            variant = self.by_name.get(step, Variant(step, {}))
            for setting, value in variant.values.items():
                curve = "+".join([*steps[:i], variant.name_without(setting), *steps[i + 1 :]])
                yield {"augmentation": chain, "curve": curve, "setting": setting, "value": value}

    def _add_choice(self, name: str, table: Mapping[str, Any]) -> None:
        if others := set(table) - {"choose", "folds"}:
            raise ValueError(
                f"[augmentation.{name}] has choose, so its only other key is folds, got {min(others)}. "
                "Put settings in the tables of its candidates."
            )
        candidates = read_setting(Names, table["choose"], f"choose of {name}")
        self._choices[spelling(name)] = name, candidates, table.get("folds", FOLDS)


def _variants(name: str, vary: Any) -> list[Variant]:
    grid = dict(vary) if isinstance(vary, Mapping) else {}
    if isinstance(grid.get("training"), Mapping):
        grid.update(grid.pop("training"))
    if not grid or not all(isinstance(values, list | tuple) and values for values in grid.values()):
        raise ValueError(
            f"vary of {name} must give a list of values for each setting, such as "
            f"vary = {{ probability = [0.2, 0.5] }}, got {vary!r}."
        )
    check_size(math.prod(map(len, grid.values())))
    return [Variant(name, dict(zip(grid, point, strict=True))) for point in product(*grid.values())]


@dataclass(frozen=True)
class Model(Component):
    """A study's model, with the keys of its table that are not arguments of its constructor.

    Attributes
    ----------
    augmentations, trials : list | None
        The part of the study's grid that it takes part in.
    window, stride : float | None
        Its crops, in seconds.
    adapts : bool
        Whether an adapter sees a test session's trials before it predicts them.
    training : dict
        The training settings that take the place of the study's.
    view : dict
        Its own channels, band, time window or rate, by the keys in `VIEW`.
    alignment : str
        As for `Decoder`, unless the model has that setting itself.
    control : str
        The name of the control analysis that it is, if any.
    """

    augmentations: list[str] | None = None
    trials: list[int | str] | None = None
    window: float | None = None
    stride: float | None = None
    adapts: bool = False
    training: dict[str, Any] = field(default_factory=dict)
    view: dict[str, Any] = field(default_factory=dict)
    control: str = ""
    alignment: str = "calibration"

    @property
    def is_adapter(self) -> bool:
        return issubclass(self.kind, SubjectAdapter)

    @property
    def is_decoder(self) -> bool:
        return issubclass(self.kind, Decoder)

    @property
    def is_online(self) -> bool:
        """Whether it adapts to the test trials as they come."""
        return (self.build() if self.is_adapter or self.is_decoder else self).alignment == "online"

    def build(self) -> Any:
        """Make the unfitted estimator, if the model is a scikit-learn estimator."""
        estimator = self.maker() if isinstance(self.maker, type) else clone(self.maker)
        return estimator.set_params(**self.settings)


def choose_models(study: Settings, user_models: Mapping[str, Any]) -> list[Model]:
    """Look up the study's models, among ours, braindecode's and the user's."""
    own = [Component(name, maker) for name, maker in user_models.items()]
    extra = {**_CROP_SETTINGS, "augmentations": None, "trials": None, "adapt": False}
    extra |= dict.fromkeys(["training", "alignment", *VIEW, *Training.model_fields])
    variants = Variants(study.model)
    catalog = model_catalog(variants.tables, [*ESTIMATORS, *own], extra)
    names = [variant for name in study.models for variant in variants.variants_of(name)]
    distinct = {catalog[name].name: catalog[name] for name in names}
    return [_read_model(component) for component in distinct.values()]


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


def _read_model(component: Component) -> Model:
    """Separate the study's own keys from a model's arguments, and check that they suit the model."""
    name, settings, own = component.name, dict(component.settings), dict[str, Any]()
    for key, kind in (("augmentations", Names), ("trials", TrialCounts)):
        if key in settings:
            own[key] = read_setting(kind, settings.pop(key), f"{key} of {name}")
    window, stride = (settings.pop(key, default) for key, default in _CROP_SETTINGS.items())
    own |= {"window": window, "stride": stride or window / 20} if window else {}
    # A key that the model's constructor takes keeps that meaning.
    free = settings.keys() - defaults_of(component.maker).keys()
    training = read_setting(dict[str, Any], settings.pop("training", {}), f"training of {name}")
    own["training"] = {match_name("key", k, Training.model_fields): v for k, v in training.items()}
    own["training"] |= {key: settings.pop(key) for key in Training.model_fields if key in free}
    own["view"] = {key: settings.pop(key) for key in VIEW if key in free}
    if issubclass(component.kind, Decoder):
        settings |= own.pop("training")
    own["alignment"] = settings.pop("alignment") if "alignment" in free else "calibration"
    adapts = settings.pop("adapt", False)
    model = Model(name, component.maker, settings, component.entry, adapts=adapts, **own)
    if window and (model.is_adapter or model.is_decoder):
        raise ValueError(f"{name} cannot be trained on crops.")
    if model.is_adapter and (keys := model.training | model.view):
        raise ValueError(
            f"{name} has its own preprocessing and training, so it cannot take {min(keys)}."
        )
    if model.is_adapter:
        check_settings(model.build())
    elif "adapt" in component.settings:
        raise ValueError(f"adapt is a setting of the adapter, not of {name}.")
    is_network(model)  # raises an error for what is no model at all
    return model
