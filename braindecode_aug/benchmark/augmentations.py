"""The augmentations that a study can name."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from braindecode import augmentation as stock

from ..transforms.chain import as_chain, with_settings
from ..transforms.cropcat import CropCatSpatial, CropCatTemporal
from ..transforms.masking import CutOut, TimeMask
from ..transforms.reflection import ChannelReflection
from ..transforms.temporal import SegmentRecombination, TimeShift
from .components import Catalog, Component, defaults_of, kebab
from .recordings import Recording
from .study import Study
from .weighting import Dominance

OURS = {
    "cropcat-temporal": CropCatTemporal,
    "cropcat-spatial": CropCatSpatial,
    "time-mask": TimeMask,
    "cutout": CutOut,
    "segment-recombination": SegmentRecombination,
    "time-shift": TimeShift,
    "channel-reflection": ChannelReflection,
    "dominance": Dominance,
    "dominance-covariance": Dominance,
}
STOCK = {
    kebab(name): cls
    for name, cls in sorted(vars(stock).items())
    if isinstance(cls, type)
    and cls.__module__.endswith(".transforms")
    and "sensors_positions_matrix" not in defaults_of(cls)
}
# braindecode's transforms have no default for these.
_STOCK_DEFAULTS = {"probability": 0.5, "alpha": 0.2}
_FROM_BENCHMARK = ("sfreq", "ch_names", "ordered_ch_names", "random_state", "device")


@dataclass(frozen=True)
class Augmentation:
    """One condition of a study: no step, one, or several in order."""

    steps: tuple[Component, ...]

    @property
    def name(self) -> str:
        return "+".join(step.name for step in self.steps) or "none"

    def transforms(self, info: mne.Info) -> list[Any]:
        """Make the transforms for a recording, refusing bad settings and a bad order."""
        return as_chain([_make(step, info) for step in self.steps if step.maker is not Dominance])

    def dominance(self) -> Dominance | None:
        """Return the settings of the step that weights trials, wherever it stands."""
        found = [Dominance(**step.settings) for step in self.steps if step.maker is Dominance]
        if len(found) > 1:
            raise ValueError(f"{self.name} has two dominance steps, but a trial has one weight.")
        return found[0] if found else None

    def shared_work(self) -> dict[str, Any]:
        """Describe what other fits on the same training part could reuse, by a name for each."""
        dominance = self.dominance()
        return {} if dominance is None else {"scores": [dominance.scorer, dominance.n_epochs]}

    def check(self, recording: Recording) -> None:
        """Refuse what cannot work on a recording's channels or classes."""
        is_weighted = self.dominance() is not None
        for transform in self.transforms(recording.info):
            if is_weighted and isinstance(transform, stock.SegmentationReconstruction):
                raise ValueError(
                    f"In {self.name}, use segment-recombination: it keeps each trial's weight."
                )
            if isinstance(transform, ChannelReflection):
                transform._label_swaps(np.unique(recording.y))


def choose_augmentations(study: Study, own: Mapping[str, Any]) -> list[Augmentation]:
    """Look up the study's augmentations, among ours, braindecode's and the user's `own`."""
    known = {"none": Component("none", Augmentation)}
    for name, maker in {**OURS, **STOCK, **own}.items():
        needed = defaults_of(maker) if maker in STOCK.values() else {}
        known[name] = Component(
            name, maker, {k: v for k, v in _STOCK_DEFAULTS.items() if k in needed}
        )
    known["dominance-covariance"].settings["scorer"] = "covariance"
    catalog = Catalog("augmentation", known, study.augmentation, _FROM_BENCHMARK, {})
    chains = [[catalog[part] for part in name.split("+")] for name in study.augmentations]
    chosen = [
        Augmentation(tuple(s for s in chain if s.maker is not Augmentation)) for chain in chains
    ]
    return list({augmentation.name: augmentation for augmentation in chosen}.values())


def _make(step: Component, info: mne.Info) -> Any:
    facts = {
        "sfreq": info["sfreq"],
        "ch_names": list(info["ch_names"]),
        "ordered_ch_names": list(info["ch_names"]),
        "max_freq": min(info["lowpass"], info["sfreq"] / 2),
    }
    try:
        if not isinstance(step.maker, type):
            return (
                with_settings(step.maker, **step.settings)
                if step.settings
                else copy.deepcopy(step.maker)
            )
        taken = defaults_of(step.maker)
        return step.maker(**{**{k: v for k, v in facts.items() if k in taken}, **step.settings})
    except (AssertionError, TypeError, ValueError) as error:  # braindecode validates by assert
        raise ValueError(f"In the augmentation {step.name}: {error}") from None
