"""The augmentations that a study or a decoder can name."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import torch
from braindecode import augmentation as stock
from skorch.callbacks import Callback

from ..._core.arguments import check_number
from ...generative.erd import SimulatedERD
from ...generative.lookup import TRANSFORMS
from ...generative.transfer.donors import Donors
from ...spatial.whitening import Whitening
from ...transforms.base import BaseTransform
from ...transforms.chain import as_chain, mixes_labels, reseed_foreign, with_settings
from ...transforms.on_device import BandstopFilter, GaussianNoise
from ..settings import Counts, read_setting
from .components import Catalog, Component, defaults_of, kebab
from .dominance import Dominance


class Whiten:
    """The step that whitens all trials by the training part's covariance, before any other."""

    def __init__(self) -> None: ...


class PoolSubjects:
    """The step that adds the other subjects' trials to the training part, as they are."""

    def __init__(self) -> None: ...


OURS: dict[str, Any] = {
    "whiten": Whiten,
    **TRANSFORMS,
    "simulated-only": SimulatedERD,
    "pool-subjects": PoolSubjects,
    "dominance": Dominance,
    "dominance-covariance": Dominance,
    "wrong-labels": Dominance,
}
STOCK = {
    kebab(name): cls
    for name, cls in sorted(vars(stock).items())
    if isinstance(cls, type)
    and cls.__module__.endswith(".transforms")
    and "sensors_positions_matrix" not in defaults_of(cls)
}
ON_DEVICE = {"gaussian-noise": GaussianNoise, "bandstop-filter": BandstopFilter}
# braindecode's transforms have no default for these.
_STOCK_DEFAULTS = {"probability": 0.5, "alpha": 0.2}
_FROM_THE_DATA = (
    "sfreq",
    "ch_names",
    "ordered_ch_names",
    "random_state",
    "device",
    "verbose",
    "donors",
)


@dataclass(frozen=True)
class Augmentation:
    """What is done to the training trials: no step, one, or several in order."""

    steps: tuple[Component, ...]
    # Under the calibration protocol: the numbers of trials to generate, each a fit of its own.
    generated: tuple[int, ...] = ()
    keeps_real: bool = False  # the trials that those are generated from
    lends_donors: bool = False  # to a model that does its own augmenting
    n_augmentation: int | None = None  # in place of that of the training settings

    @property
    def name(self) -> str:
        return "+".join(step.name for step in self.steps) or "none"

    @property
    def options(self) -> tuple["Augmentation", ...]:
        """What a model may be trained with: itself, or the candidates of a choice."""
        return (self,)

    def with_steps(self, change: Callable[[Component], Component]) -> "Augmentation":
        """Return it with each step changed."""
        return replace(self, steps=tuple(map(change, self.steps)))

    @property
    def transform_steps(self) -> list[Component]:
        return [step for step in self.steps if not _is_no_transform(step)]

    @property
    def whitens(self) -> bool:
        return any(map(_whitens, self.steps))

    @property
    def pools(self) -> bool:
        return any(step.maker is PoolSubjects for step in self.steps)

    @property
    def transfers(self) -> bool:
        return self.lends_donors or any(_takes_donors(step.maker) for step in self.steps)

    @property
    def needs_donors(self) -> bool:
        """Whether it uses the other subjects' trials, whatever the protocol."""
        return self.pools or self.transfers

    def transforms(self, info: mne.Info, donors: Donors | None = None) -> list[Any]:
        """Make the transforms for a recording, refusing bad settings and a bad order."""
        return as_chain([_make(step, info, donors or Donors([])) for step in self.transform_steps])

    def dominance(self) -> Dominance | None:
        """Return the settings of the step that weights trials, wherever it stands."""
        found = [Dominance(**step.settings) for step in self.steps if step.maker is Dominance]
        if len(found) > 1:
            raise ValueError(f"{self.name} has two dominance steps, but a trial has one weight.")
        return found[0] if found else None

    def callbacks(self) -> list[Callback]:
        """Copy the steps that are skorch callbacks, such as a user's `DominanceWeighting`."""
        found = [step.maker for step in self.steps if isinstance(step.maker, Callback)]
        return copy.deepcopy(found)

    def acts_through_loss(self, info: mne.Info) -> bool:
        """Return whether it weights trials or mixes labels, which needs a network's loss."""
        has_weights = self.dominance() is not None or bool(self.callbacks())
        return has_weights or any(map(mixes_labels, self.transforms(info)))

    def check(self, info: mne.Info, classes: np.ndarray, n_times: int) -> None:
        """Refuse what cannot work on a subject's trials, with whatever model."""
        if self.generated and self.acts_through_loss(info):
            raise ValueError(
                f"{self.name} acts through a network's loss, but generated trials have one plain "
                "label a trial. Run them in separate studies."
            )
        for transform in self.transforms(info):
            if self.dominance() and isinstance(transform, stock.SegmentationReconstruction):
                raise ValueError(
                    f"In {self.name}, use segment-recombination: it keeps each trial's weight."
                )
            if isinstance(transform, BaseTransform):
                transform.check_design(classes, info["nchan"], n_times)
            elif type(transform) in STOCK.values():
                _try_on_noise(transform, (info["nchan"], n_times), self.name)


def augmentation_catalog(
    tables: Mapping[str, Mapping[str, Any]], user_transforms: Mapping[str, Any]
) -> Catalog:
    """List our steps, braindecode's and the user's, with the settings in a study's `tables`."""
    known = {"none": Component("none", Augmentation)}
    for name, maker in {**OURS, **STOCK, **ON_DEVICE, **user_transforms}.items():
        needed = defaults_of(maker) if maker in STOCK.values() else {}
        known[name] = Component(
            name, maker, {k: v for k, v in _STOCK_DEFAULTS.items() if k in needed}
        )
    known["simulated-only"].settings["probability"] = 1.0
    known["dominance-covariance"].settings["scorer"] = "covariance"
    known["wrong-labels"].settings.update(scorer="covariance", dominant_fraction=0.5, hold=True)
    extra = {"generated": None, "keep_real": None, "n_augmentation": 0}
    return Catalog("augmentation", known, tables, _FROM_THE_DATA, extra)


def join_steps(
    chain: Sequence[Component], generated: Sequence[int] = (), keep_real: bool = False
) -> Augmentation:
    """Make one augmentation of some steps, whose own `generated` and `keep_real` take precedence."""
    steps, n_copies = [], None
    for step in chain:
        settings = dict(step.settings)
        generated = settings.pop("generated", generated)
        keep_real = read_setting(bool, settings.pop("keep_real", keep_real), "keep_real")
        if "n_augmentation" in settings:
            check_number(
                "n_augmentation", n_copies := settings.pop("n_augmentation"), 0, whole=True
            )
        if step.maker is not Augmentation:
            steps.append(replace(step, settings=settings))
    counts = tuple(dict.fromkeys(read_setting(Counts, generated, "generated")))
    changes_trials = any(not _whitens(step) and step.maker is not PoolSubjects for step in steps)
    return Augmentation(
        tuple(steps), counts if changes_trials else (), keep_real, n_augmentation=n_copies
    )


def _is_no_transform(step: Component) -> bool:
    is_named = any(step.maker is kind for kind in (PoolSubjects, Dominance))
    return is_named or _whitens(step) or isinstance(step.maker, Callback)


def _whitens(step: Component) -> bool:
    return step.maker is Whiten or isinstance(step.maker, Whitening)


def _takes_donors(maker: Any) -> bool:
    """Return whether it is the class SubjectTransfer. A user's instance has its own donors."""
    return isinstance(maker, type) and "donors" in defaults_of(maker)


def _make(step: Component, info: mne.Info, donors: Donors) -> Any:
    facts = {
        "donors": donors,
        "sfreq": info["sfreq"],
        "ch_names": list(info["ch_names"]),
        "ordered_ch_names": list(info["ch_names"]),
        "max_freq": min(info["lowpass"], info["sfreq"] / 2),
    }
    try:
        if isinstance(step.maker, type):
            taken = {name: facts[name] for name in defaults_of(step.maker) if name in facts}
            return step.maker(**(taken | step.settings))
        if step.settings:
            return with_settings(step.maker, **step.settings)
        return copy.deepcopy(step.maker)
    except (AssertionError, TypeError, ValueError) as error:  # braindecode validates by assert
        raise ValueError(f"In the augmentation {step.name}: {error}") from None


def _try_on_noise(transform: Any, shape: tuple[int, int], name: str) -> None:
    """Call one of braindecode's transforms, which check a trial's shape only when they run."""
    certain = {"probability": 1.0} if "probability" in defaults_of(type(transform)) else {}
    always = with_settings(transform, **certain)
    reseed_foreign(always, 0)
    noise = torch.randn(4, *shape, generator=torch.Generator().manual_seed(0))
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            always(noise, torch.arange(4) % 2)
    except Exception as error:  # braindecode's transforms raise many types of exception.
        raise ValueError(
            f"{name} cannot work on trials of {shape[0]} channels × {shape[1]} samples: {error}. "
            f"Change the settings under [augmentation.{kebab(type(transform).__name__)}], or leave it out."
        ) from None
