"""The augmentations that a study can name."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from braindecode import augmentation as stock

from ...generative.base import LearningTransform
from ...generative.csgan import CSGANAugmentation
from ...generative.csgan_paper import check_paper_shape
from ...generative.dcgan import DCGANAugmentation
from ...generative.gmm import GMMAugmentation
from ...generative.vae import VAEAugmentation
from ...transforms.chain import as_chain, mixes_labels, with_settings
from ...transforms.cropcat import CropCatSpatial, CropCatTemporal
from ...transforms.masking import CutOut, TimeMask
from ...transforms.reflection import ChannelReflection
from ...transforms.temporal import SegmentRecombination, TimeShift
from ..planning.identity import identify
from ..splitting.source import LoadedSubject
from ..studies.settings import Counts, Study, read_setting
from .components import Catalog, Component, defaults_of, kebab
from .dominance import Dominance

OURS = {
    "cropcat-temporal": CropCatTemporal,
    "cropcat-spatial": CropCatSpatial,
    "time-mask": TimeMask,
    "cutout": CutOut,
    "segment-recombination": SegmentRecombination,
    "time-shift": TimeShift,
    "channel-reflection": ChannelReflection,
    "gmm": GMMAugmentation,
    "cs-gan": CSGANAugmentation,
    "dcgan": DCGANAugmentation,
    "vae": VAEAugmentation,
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
_FROM_BENCHMARK = ("sfreq", "ch_names", "ordered_ch_names", "random_state", "device", "verbose")


@dataclass(frozen=True)
class Augmentation:
    """One condition of a study: no step, one, or several in order."""

    steps: tuple[Component, ...]
    # Under the calibration protocol: the numbers of trials to generate, each a fit of its own.
    generated: tuple[int, ...] = ()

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

    def shared_work(self, info: mne.Info) -> dict[str, Any]:
        """Describe what other fits on the same training part could reuse, by a name for each."""
        work: dict[str, Any] = {
            f"transform {position}": [
                identify({**t.get_params(), "probability": 1}),
                identify(type(t)),
                bool(self.generated),
            ]
            for position, t in enumerate(self.transforms(info))
            if isinstance(t, LearningTransform)
        }
        if dominance := self.dominance():
            work["scores"] = [dominance.scorer, dominance.n_epochs]
        return work

    def check(self, recording: LoadedSubject, classical: Sequence[str]) -> None:
        """Refuse what cannot work on a recording, or with the scikit-learn models named."""
        is_weighted, transforms = self.dominance() is not None, self.transforms(recording.info)
        if (is_weighted or any(map(mixes_labels, transforms))) and (classical or self.generated):
            raise ValueError(
                f"{self.name} acts through a network's loss, but "
                + (f"{classical[0]} takes" if classical else "generated trials have")
                + " one plain label a trial. Run them in separate studies."
            )
        for transform in transforms:
            if is_weighted and isinstance(transform, stock.SegmentationReconstruction):
                raise ValueError(
                    f"In {self.name}, use segment-recombination: it keeps each trial's weight."
                )
            if isinstance(transform, ChannelReflection):
                transform._label_swaps(np.unique(recording.y))
            if isinstance(transform, CSGANAugmentation) and transform.architecture == "paper":
                check_paper_shape(recording.info["nchan"], recording.n_times)


def choose_augmentations(study: Study, own: Mapping[str, Any]) -> list[Augmentation]:
    """Look up the study's augmentations, among ours, braindecode's and the user's `own`."""
    known = {"none": Component("none", Augmentation)}
    for name, maker in {**OURS, **STOCK, **own}.items():
        needed = defaults_of(maker) if maker in STOCK.values() else {}
        known[name] = Component(
            name, maker, {k: v for k, v in _STOCK_DEFAULTS.items() if k in needed}
        )
    known["dominance-covariance"].settings["scorer"] = "covariance"
    catalog = Catalog(
        "augmentation", known, study.augmentation, _FROM_BENCHMARK, {"generated": None}
    )
    chains = [[catalog[part] for part in name.split("+")] for name in study.augmentations]
    chosen = [_join(study, chain) for chain in chains]
    return list({augmentation.name: augmentation for augmentation in chosen}.values())


def _join(study: Study, chain: Sequence[Component]) -> Augmentation:
    steps, generated = [], study.protocol.generated
    for step in chain:
        settings = dict(step.settings)
        generated = settings.pop("generated", generated)
        if step.maker is not Augmentation:
            steps.append(replace(step, settings=settings))
    counts = tuple(dict.fromkeys(read_setting(Counts, generated, "generated")))
    return Augmentation(
        tuple(steps), counts if steps and study.protocol.name == "calibration" else ()
    )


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
