"""The steps of an augmentation that a study or a decoder can name."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import torch
from braindecode import augmentation as stock

from .._core.arguments import check_choice, check_number
from .._core.trials import Trials
from ..dominance.scores import dominance_scores
from ..generative.erd import SimulatedERD
from ..generative.lookup import TRANSFORMS
from ..generative.transfer.donors import Donors
from ..training.dominance import DominanceWeighting
from ..transforms.chain import reseed_foreign, with_settings
from ..transforms.on_device import BandstopFilter, GaussianNoise
from .components import Catalog, Component, defaults_of, kebab


class NoStep:
    """The step "none", which changes nothing."""


class Whiten:
    """The step that whitens all trials by the training set's covariance, before any other."""


class PoolSubjects:
    """The step that adds the other subjects' trials to the training set, as they are."""


@dataclass(frozen=True)
class Pretrain:
    """The step that pre-trains the network on other people, so that training only fine-tunes it.

    Each session is whitened by its own trials. With `ensemble`, the pre-trained and the fine-tuned
    network predict together.
    """

    n_steps: int = 800
    batch_size: int = 64
    lr: float = 2e-3
    mirror: bool = True
    ensemble: bool = False


@dataclass(frozen=True)
class Dominance:
    """The dominance settings of a study. The ramp is given in fractions of the epochs."""

    scorer: str = "autoencoder"
    dominant_fraction: float = 0.9
    ramp_start: float = 0.25
    ramp_end: float = 0.75
    hold: bool = False
    n_epochs: int = 500

    def __post_init__(self) -> None:
        check_choice("scorer", self.scorer, ("autoencoder", "covariance"))
        check_number("dominant_fraction", self.dominant_fraction, 0, 1)
        check_number("ramp_start", self.ramp_start, 0, 1)
        check_number("ramp_end", self.ramp_end, self.ramp_start, 1)
        check_number("n_epochs", self.n_epochs, 1, whole=True)

    def score(self, trials: Trials, seed: int, device: str) -> bytes:
        """Score a training set."""
        scores = dominance_scores(
            trials,
            trials.labels,
            self.scorer,
            random_state=seed,
            n_epochs=self.n_epochs,
            device=device,
            verbose=False,
        )
        return scores.astype("<f8").tobytes()

    def callback(self, scores: bytes, epochs: int) -> DominanceWeighting:
        """Make the callback that weights a training set by its stored scores."""
        return DominanceWeighting(
            lambda X, y: np.frombuffer(scores, "<f8"), self.dominant_fraction, self.ramp(epochs)
        )

    def ramp(self, epochs: int) -> tuple[int, int] | None:
        """Return the epochs between which the weights rise; None if they are held."""
        if self.hold:
            return None
        return round(self.ramp_start * epochs), round(self.ramp_end * epochs)


OURS: dict[str, Any] = {
    "whiten": Whiten,
    **TRANSFORMS,
    "simulated-only": SimulatedERD,
    "pool-subjects": PoolSubjects,
    "pretrain": Pretrain,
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
_PRESETS: dict[str, dict[str, Any]] = {
    "simulated-only": {"probability": 1.0},
    "dominance-covariance": {"scorer": "covariance"},
    "wrong-labels": {"scorer": "covariance", "dominant_fraction": 0.5, "hold": True},
}
STEP_ARGUMENTS_FROM_THE_DATA = (
    *("sfreq", "ch_names", "ordered_ch_names", "random_state", "device", "verbose", "donors"),
)


def augmentation_catalog(
    tables: Mapping[str, Mapping[str, Any]], user_transforms: Mapping[str, Any]
) -> Catalog:
    """List our steps, braindecode's and the user's, with the settings in a study's `tables`."""
    known = {"none": Component.built_in("none", NoStep)}
    for name, maker in {**OURS, **STOCK, **ON_DEVICE}.items():
        known[name] = Component.built_in(name, maker, **_PRESETS.get(name, _stock_defaults(maker)))
    for name, maker in user_transforms.items():
        known[name] = Component(name, maker, _stock_defaults(maker))
    extra = {"generated": None, "keep_real": None, "n_augmentation": 0}
    return Catalog("augmentation", known, tables, STEP_ARGUMENTS_FROM_THE_DATA, extra)


def _stock_defaults(maker: Any) -> dict[str, Any]:
    needed = defaults_of(maker) if maker in STOCK.values() else {}
    return {name: value for name, value in _STOCK_DEFAULTS.items() if name in needed}


def make_transform(step: Component, info: mne.Info, donors: Donors) -> Any:
    """Build the transform of a step, with the arguments that it takes from the recording."""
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


def try_on_noise(transform: Any, shape: tuple[int, int], name: str) -> None:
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
