"""An augmentation: a sequence of steps, or a choice among several such sequences."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import mne
import numpy as np
from braindecode.augmentation import Compose, SegmentationReconstruction
from skorch.callbacks import Callback

from .._core.arguments import check_number
from ..generative.transfer.donors import Donors
from ..spatial.whitening import Whitening
from ..transforms.base import BaseTransform
from ..transforms.chain import as_chain, mixes_labels
from .components import Component, defaults_of, is_network, read_argument
from .settings import Counts, read_setting
from .steps import (
    OURS,
    STOCK,
    Dominance,
    NoStep,
    PoolSubjects,
    Pretrain,
    Whiten,
    augmentation_catalog,
    make_transform,
    try_on_noise,
)

RECIPE = "whiten+spectral-surrogate+simulated-erd"
RECIPE_WITH_DONORS = "whiten+spectral-surrogate+subject-transfer"
# The trials per class between which "auto" changes from generated trials to real ones.
_FEW_AND_MANY = (20, 80)
FOLDS = 3  # of a choice


@dataclass(frozen=True)
class Augmentation:
    """What is done to the training trials: no step, one, or several in order."""

    steps: tuple[Component, ...]
    # Under the calibration protocol: the numbers of trials to generate, each a fit of its own.
    generated: tuple[int, ...] = ()
    keeps_real: bool = False  # the trials that those are generated from
    lends_donors: bool = False  # to a model that does its own augmenting
    n_augmentation: int | None = None  # in place of that of the training settings
    label: str = ""  # in place of the steps' names

    @property
    def name(self) -> str:
        return self.label or "+".join(step.name for step in self.steps) or "none"

    @property
    def options(self) -> tuple["Augmentation", ...]:
        """What a model may be trained with: itself, or the candidates of a choice."""
        return (self,)

    def with_steps(self, change: Callable[[Component], Component | None]) -> "Augmentation":
        """Return it with each step changed, or left out where `change` returns None."""
        return replace(self, steps=tuple(filter(None, map(change, self.steps))))

    def without(self, maker: type | None) -> "Augmentation":
        """Return it without the steps of one class."""
        return self.with_steps(lambda step: None if step.maker is maker else step)

    def as_argument(self) -> Any:
        """Describe it as `Decoder` takes it."""
        extra: dict[str, Any] = {}
        if self.generated:
            extra |= {"generated": self.generated[0], "keep_real": self.keeps_real}
        if self.n_augmentation is not None:
            extra["n_augmentation"] = self.n_augmentation
        last = [replace(step, settings=step.settings | extra) for step in self.steps[-1:]]
        steps = [step.as_argument() for step in (*self.steps[:-1], *last)]
        return ("+".join(steps) or "none") if all(isinstance(one, str) for one in steps) else steps

    @property
    def transform_steps(self) -> list[Component]:
        return [step for step in self.steps if not _is_no_transform(step)]

    @property
    def whitens(self) -> bool:
        return any(map(_whitens, self.steps))

    @property
    def pools(self) -> bool:
        return bool(self._settings_of(PoolSubjects))

    @property
    def pretraining(self) -> Pretrain | None:
        """The settings of the step that pre-trains, wherever it stands."""
        return next(iter(self._settings_of(Pretrain)), None)

    @property
    def transfers(self) -> bool:
        takes_donors = any(_takes_donors(step.maker) for step in self.steps)
        return self.lends_donors or takes_donors or self.pretraining is not None

    @property
    def needs_donors(self) -> bool:
        """Whether it uses the other subjects' trials, whatever the protocol."""
        return self.pools or self.transfers

    def transforms(self, info: mne.Info, donors: Donors | None = None) -> list[Any]:
        """Make the transforms for a recording, refusing bad settings and a bad order."""
        donors = donors or Donors([])
        return as_chain([make_transform(step, info, donors) for step in self.transform_steps])

    def dominance(self) -> Dominance | None:
        """Return the settings of the step that weights trials, wherever it stands."""
        if len(found := self._settings_of(Dominance)) > 1:
            raise ValueError(f"{self.name} has two dominance steps, but a trial has one weight.")
        return found[0] if found else None

    def _settings_of(self, kind: type) -> list[Any]:
        return [kind(**step.settings) for step in self.steps if step.maker is kind]

    def callbacks(self) -> list[Callback]:
        """Copy the steps that are skorch callbacks, such as a user's `DominanceWeighting`."""
        found = [step.maker for step in self.steps if isinstance(step.maker, Callback)]
        return copy.deepcopy(found)

    def acts_through_loss(self, info: mne.Info) -> bool:
        """Return whether it weights trials or mixes labels, which needs a network's loss."""
        has_weights = self.dominance() is not None or bool(self.callbacks())
        return has_weights or any(map(mixes_labels, self.transforms(info)))

    def check(self, info: mne.Info, classes: np.ndarray, n_times: int) -> None:
        """Raise an error if it cannot work on trials of this format, with whatever model."""
        if self.generated and self.acts_through_loss(info):
            raise ValueError(
                f"{self.name} acts through a network's loss, but generated trials carry no "
                "soft labels or sample weights. Run them in separate studies."
            )
        for transform in self.transforms(info):
            if self.dominance() and isinstance(transform, SegmentationReconstruction):
                raise ValueError(
                    f"In {self.name}, use segment-recombination: it keeps each trial's weight."
                )
            if isinstance(transform, BaseTransform):
                transform.check_design(classes, info["nchan"], n_times)
            elif type(transform) in STOCK.values():
                try_on_noise(transform, (info["nchan"], n_times), self.name)


@dataclass(frozen=True)
class Choice(Augmentation):
    """A choice among augmentations, which is made by cross-validation in the training set.

    Its `steps` are those of all its candidates, so that it needs whatever any of them needs.
    """

    candidates: tuple[Augmentation, ...] = ()
    folds: int = FOLDS

    @classmethod
    def among(cls, label: str, candidates: Sequence[Augmentation], folds: int = FOLDS) -> Self:
        """Check the candidates, and keep their order."""
        check_number(f"folds of {label}", folds, 2, whole=True)
        if len(candidates) < 2:
            raise ValueError(f"{label} needs two or more candidates to choose from.")
        if any(one.generated or isinstance(one, Choice) for one in candidates):
            raise ValueError(
                f"A candidate of {label} can neither generate trials nor be a choice itself."
            )
        steps = tuple(step for one in candidates for step in one.steps)
        return cls(steps, label=label, candidates=tuple(candidates), folds=folds)

    @property
    def options(self) -> tuple[Augmentation, ...]:
        return self.candidates

    def with_steps(self, change: Callable[[Component], Component | None]) -> Augmentation:
        changed = [candidate.with_steps(change) for candidate in self.candidates]
        return self.among(self.label, changed, self.folds)

    def as_argument(self) -> Any:
        candidates = {candidate.name: candidate.as_argument() for candidate in self.candidates}
        return {"choose": candidates, "folds": self.folds}


def real_share(trials_per_class: float) -> float:
    """Return how far real trials have taken over from generated ones in "auto", from 0 to 1."""
    few, many = np.log(_FEW_AND_MANY)
    return float(np.clip((np.log(trials_per_class) - few) / (many - few), 0, 1))


def _automatic(model: Component, has_donors: bool, pretrains: bool, share: float) -> list[Any]:
    """List the steps of "auto". Generated trials keep only each class's spectra, so they fade out."""
    if not is_network(model):
        return steps_of(RECIPE_WITH_DONORS if has_donors else None)
    first, *generators = steps_of(RECIPE)
    # With few trials the fine-tuned network stays near the pre-trained one, which then adds nothing.
    pretraining = {"use": "pretrain", "ensemble": True} if share >= 0.5 else "pretrain"
    steps: list[Any] = [pretraining if has_donors or pretrains else first]
    if share:
        steps.append({"use": "segment-recombination", "probability": round(0.8 * share, 2)})
    for name in generators if share < 1 else ():
        usual = defaults_of(OURS[name])["probability"]
        steps.append({"use": name, "probability": round(usual * (1 - share), 2)} if share else name)
    return steps


def find_augmentation(
    augmentation: Any,
    model: Component,
    has_donors: bool,
    pretrains: bool = False,
    share: float = 0.0,
) -> Augmentation:
    """Look up the argument `augmentation` of a decoder. The other arguments decide what "auto" is."""
    if isinstance(augmentation, str) and augmentation in ("auto", "pretrain+auto"):
        augmentation = _automatic(model, has_donors or augmentation != "auto", pretrains, share)
    if isinstance(augmentation, Mapping) and "choose" in augmentation:
        listed = augmentation["choose"]
        named = listed.items() if isinstance(listed, Mapping) else [("", one) for one in listed]
        candidates = [
            replace(find_augmentation(one, model, has_donors, pretrains, share), label=name)
            for name, one in named
        ]
        return Choice.among("the choice", candidates, augmentation.get("folds", FOLDS))
    arguments = [read_argument(step, "augmentation") for step in steps_of(augmentation)]
    steps = [augmentation_catalog({name: table}, own)[name] for name, own, table in arguments]
    found = join_steps(steps)
    if len(found.generated) > 1:
        raise ValueError(f"generated must be one number, got {list(found.generated)}.")
    return found


def check_model_takes(augmentation: Augmentation, model: Component, info: mne.Info) -> None:
    """Raise an error for an augmentation that needs a network's loss, unless the model is a network."""
    if not is_network(model) and augmentation.pretraining:
        raise ValueError(
            f"{augmentation.name} pre-trains a network, but {model.name} is not a network."
        )
    if not is_network(model) and augmentation.acts_through_loss(info):
        raise ValueError(
            f"{augmentation.name} acts through a network's loss, but {model.name} does not "
            "support soft labels or sample weights. Use it with a network."
        )


def steps_of(augmentation: Any) -> list[Any]:
    """Flatten lists, a ``Compose`` and names that are joined by "+"."""
    if isinstance(augmentation, str):
        return [name.strip() for name in augmentation.split("+")]
    if isinstance(augmentation, Compose):
        return steps_of(augmentation.transforms)
    if isinstance(augmentation, list | tuple):
        return [step for item in augmentation for step in steps_of(item)]
    return [] if augmentation is None else [augmentation]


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
            n_copies = settings.pop("n_augmentation")
            check_number("n_augmentation", n_copies, 0, whole=True)
        if step.maker is not NoStep:
            steps.append(replace(step, settings=settings))
    counts = tuple(dict.fromkeys(read_setting(Counts, generated, "generated")))
    changes_trials = any(
        not _whitens(step) and step.maker not in (PoolSubjects, Pretrain) for step in steps
    )
    return Augmentation(
        tuple(steps), counts if changes_trials else (), keep_real, n_augmentation=n_copies
    )


def _is_no_transform(step: Component) -> bool:
    is_named = any(step.maker is kind for kind in (PoolSubjects, Pretrain, Dominance))
    return is_named or _whitens(step) or isinstance(step.maker, Callback)


def _whitens(step: Component) -> bool:
    return step.maker is Whiten or isinstance(step.maker, Whitening)


def _takes_donors(maker: Any) -> bool:
    """Return whether it is the class SubjectTransfer. A user's instance has its own donors."""
    return isinstance(maker, type) and "donors" in defaults_of(maker)
