"""What a decoder has learned: its preprocessing, and one model or several that vote."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor, nn

from .._core.confidence import log_of
from ..preprocessing import Preprocessor, average_over_windows

_TRIALS_AT_ONCE, _WINDOWS_AT_ONCE = 128, 32  # in prediction, which bounds its memory
_ROUNDING = 2  # samples that a window may lose when it is resampled


@dataclass(frozen=True)
class Voter:
    """A trained model, with the scaling and the windows that it was trained on.

    Attributes
    ----------
    preprocessor : Preprocessor
        Standardises, whitens and cuts filtered trials in microvolts.
    model : torch.nn.Module | list of those | sklearn estimator
        A network on the CPU, several whose logits are averaged, or a classifier of class indices.
    columns : ndarray, shape (n_classes,)
        The model's output for each class.
    is_flat : bool
        Whether the classifier takes a table, in which each sample is a feature.
    guards : list
        Objects whose `check_test_trials` warns if the donors' trials are predicted.
    history : dict | None
        A network's loss and accuracy in each epoch. It is not saved.
    """

    preprocessor: Preprocessor
    model: Any
    columns: np.ndarray
    is_flat: bool = False
    guards: Sequence[Any] = ()
    history: dict[str, list[float]] | None = None

    @property
    def networks(self) -> list[nn.Module]:
        """Its networks, the first of which is any pre-trained one; none for a classical model."""
        models = self.model if isinstance(self.model, list) else [self.model]
        return [model for model in models if isinstance(model, nn.Module)]

    @torch.no_grad()
    def logits(self, X: np.ndarray) -> np.ndarray:
        """Average the logits of each trial's windows, of shape (n_trials, n_classes)."""
        size = self.preprocessor.window or X.shape[2]
        if X.shape[2] < size:
            X = np.pad(X, ((0, 0), (0, 0), (0, size - X.shape[2])), "edge")
        stride = self.preprocessor.stride_for(X.shape[2])
        scaled = torch.from_numpy(np.require(self.preprocessor.scale(X), np.float32, ["C", "W"]))
        parts = scaled.split(_TRIALS_AT_ONCE)
        logits = [average_over_windows(self._of_windows, part, size, stride) for part in parts]
        return np.vstack(logits)

    def _of_windows(self, windows: Tensor) -> Tensor:
        if networks := self.networks:
            batches = windows.contiguous().split(_WINDOWS_AT_ONCE)
            each = [torch.cat([class_logits(one(batch)) for batch in batches]) for one in networks]
            logits = torch.stack(each).mean(dim=0)
            return torch.from_numpy(log_of(logits[:, self.columns].softmax(dim=1).numpy()))
        features = (windows.flatten(1) if self.is_flat else windows).double().numpy()
        if hasattr(self.model, "predict_proba"):
            probabilities = self.model.predict_proba(features)
        else:
            probabilities = np.eye(len(self.columns))[self.model.predict(features)]
        return torch.from_numpy(log_of(probabilities[:, self.columns]))


@dataclass(frozen=True)
class Ensemble:
    """The fitted state of a decoder.

    Attributes
    ----------
    preprocessor : Preprocessor
        Converts a user's trials to filtered microvolts.
    voters : list of Voter
        One model, or one for each of the `vote_folds`.
    temperature : float
        The divisor of their mean logits.
    augmentation : str
        The name of the augmentation that they were trained with.
    model : Any
        The setting that the networks were built from, if it came from a pre-trained decoder.
    reading : dict | None
        The settings with which the command `train` cut the trials from their files.
    """

    preprocessor: Preprocessor
    voters: list[Voter]
    temperature: float
    augmentation: str
    model: Any = None
    reading: dict[str, Any] | None = None

    @property
    def window(self) -> int:
        """The length of a window in samples."""
        return self.voters[0].preprocessor.window or 0

    def logits(self, X: np.ndarray) -> np.ndarray:
        """Map filtered microvolts to each voter's logits, (n_voters, n_trials, n_classes)."""
        first, rate = self.voters[0], self.preprocessor.rate
        if X.shape[2] < self.window - _ROUNDING:
            raise ValueError(
                f"X lasts {X.shape[2] / rate:g} s, but the decoder needs windows of "
                f"{self.window / rate:g} s. If its rate is not that of fit, pass info."
            )
        for guard in first.guards:
            guard.check_test_trials(first.preprocessor.scale(X))
        return logits_of(self.voters, X)


def class_logits(outputs: Any) -> Tensor:
    """Reduce a network's outputs to one logit for each class, (n_trials, n_outputs)."""
    logits = outputs[0] if isinstance(outputs, tuple) else outputs
    return logits.mean(dim=2) if logits.ndim == 3 else logits


def logits_of(voters: Sequence[Voter], X: np.ndarray) -> np.ndarray:
    """Return each voter's logits, of shape (n_voters, n_trials, n_classes)."""
    return np.array([voter.logits(X) for voter in voters])


def vote(logits: np.ndarray) -> np.ndarray:
    """Pick each trial's class by majority; a tie goes to the higher mean probability.

    `logits` has shape (n_voters, n_trials, n_classes).
    """
    ballots = logits.argmax(axis=2)[..., None] == np.arange(logits.shape[2])
    return (ballots.sum(axis=0) + softmax(logits, axis=2).mean(axis=0) / 2).argmax(axis=1)
