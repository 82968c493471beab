"""Scale, whiten, augment, train and vote: the steps that a decoder and a study's fits share."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._core.arguments import derive_seed
from .._core.electrodes import overriding_positions
from .._core.units import nonzero_std
from ..generative.transfer.donors import Donor, Donors
from ..spatial.whitening import Whitening
from .catalog.augmentations import Augmentation
from .catalog.choice import Choice
from .parts import SplitPart, folds_for_choosing, inner_splits, join
from .trainers.context import FitContext, Predictor
from .trainers.trainer import Trainer


@dataclass(frozen=True)
class Scaling:
    """The standardisation and the whitening that were learned from a training part."""

    mean: np.ndarray | float = 0.0
    std: np.ndarray | float = 1.0
    whitening: np.ndarray | None = None

    @classmethod
    def of(cls, X: np.ndarray, standardize: str, whiten: bool) -> "Scaling":
        scaling = cls()
        if standardize in ("channel", "global"):
            axes = (0, 2) if standardize == "channel" else None
            mean = X.mean(axis=axes, keepdims=True, dtype=np.float64).astype(np.float32)
            scaling = cls(mean, nonzero_std((X - mean).std(axis=axes, keepdims=True)))
        return (
            replace(scaling, whitening=Whitening().fit(scaling(X)).matrix_) if whiten else scaling
        )

    def __call__(self, X: np.ndarray) -> np.ndarray:
        standard = (X - self.mean) / self.std
        return standard if self.whitening is None else self.whitening @ standard


@dataclass(frozen=True)
class Voter:
    """A trained model behind its scaling. It maps filtered microvolts to probabilities."""

    scaling: Scaling
    model: Predictor

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return self.model(self.scaling(X))


@dataclass(frozen=True)
class Recipe:
    """A model, an augmentation and a standardisation."""

    trainer: Trainer
    augmentation: Augmentation
    standardize: str

    def chosen(
        self, known: SplitPart, context: FitContext, others: Sequence[SplitPart] = ()
    ) -> "Recipe":
        """Settle a choice of augmentation by cross-validating on `known`; a tie goes to the earlier."""
        if not isinstance(choice := self.augmentation, Choice):
            return self
        recipes = [replace(self, augmentation=candidate) for candidate in choice.candidates]
        inner, classes = replace(context, is_verbose=False), np.unique(known.y)
        n_right = np.zeros(len(recipes), int)
        for rows, held_out in folds_for_choosing(known, context.subject, choice.folds):
            for number, recipe in enumerate(recipes):
                with warnings.catch_warnings(action="ignore"):  # The winner's own fit gives them.
                    voters = recipe.train(known[rows], inner, others)
                    votes = np.array([voter(known.X[held_out]) for voter in voters])
                n_right[number] += (classes[vote(votes)] == known.y[held_out]).sum()
        return recipes[n_right.argmax()]

    def train(
        self, known: SplitPart, context: FitContext, others: Sequence[SplitPart] = ()
    ) -> list[Voter]:
        """Train a model for each vote. The `others` join the trials if the augmentation pools."""
        voters, classes = [], np.unique(known.y)
        if (n_copies := self.augmentation.n_augmentation) is not None:
            training = context.training.model_copy(update={"n_augmentation": n_copies})
            context = replace(context, training=training)
        splits = inner_splits(known.y, context.training, context.seed)
        for number, (rows, held_out) in enumerate(splits):
            learn, valid = known[rows], known[held_out]
            if self.augmentation.pools:
                learn = join(learn, *(part[np.isin(part.y, classes)] for part in others))
            scaling = Scaling.of(learn.X, self.standardize, self.augmentation.whitens)
            learn, valid = (replace(part, X=scaling(part.X)) for part in (learn, valid))
            own = replace(
                context,
                seed=derive_seed(context.seed, number),
                keys={name: f"{key}-{number}" for name, key in context.keys.items()},
            )
            if self.augmentation.transfers and context.donors is None:
                own = replace(own, donors=donors_among([learn], context.subject, context.info))
            voters.append(Voter(scaling, self.trainer.train(self.augmentation, learn, valid, own)))
        return voters


def vote(probabilities: np.ndarray) -> np.ndarray:
    """Pick each trial's class by majority; a tie goes to the higher mean probability.

    `probabilities` has shape (n_voters, n_trials, n_classes).
    """
    ballots = probabilities.argmax(axis=2)[..., None] == np.arange(probabilities.shape[2])
    return (ballots.sum(axis=0) + probabilities.mean(axis=0) / 2).argmax(axis=1)


def donors_among(parts: Sequence[SplitPart], subject: str, info: mne.Info) -> Donors:
    """Make a donor of every subject in `parts` but one."""
    people, positions = [], overriding_positions(info)
    for part in parts:
        for name in dict.fromkeys(part.subjects[part.subjects != subject].tolist()):
            own = part if len(parts) > 1 else part[part.subjects == name]
            facts = (own.sessions, info["ch_names"], info["sfreq"])
            people.append(Donor(f"Subject {name}", own.X, own.y, None, *facts, positions=positions))
    return Donors(people)
