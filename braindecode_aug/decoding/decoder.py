"""One estimator from unfiltered EEG to a label."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import mne
import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._core.arguments import Seed, check_choice, check_number
from .._core.estimator import TrialClassifierMixin, refuse_lacking_settings
from .._core.files import write_atomically
from .._core.trials import Trials, check_finite, check_trials
from .._core.units import warn_of_another_scale
from . import storage
from .alignment import ALIGNMENTS, OnlineAlignment
from .ensemble import Ensemble, vote
from .fit import fit_decoder
from .signal import (
    FilteredTrials,
    realigned,
    sliding_windows,
    unit_factor_of,
    warn_of_another_reference,
)

# The other columns in tables of predictions.
_COLUMNS = ("file", "trial", "cue", "time", "label", "predicted", "usable")
_FEW_SECONDS = 20.0  # of EEG, from which a covariance is poorly estimated


@dataclass(eq=False, repr=False)
class Decoder(TrialClassifierMixin, ClassifierMixin, BaseEstimator):
    """Decode motor imagery from unfiltered EEG, at any rate and in any unit.

    It filters, resamples, scales, whitens, augments, trains and calibrates, and keeps all of that
    when it is saved. Its defaults are the few-trial recipe. Each condition of a study is a decoder,
    and the settings have the names that a study gives them.

    Parameters
    ----------
    model : str | dict | type | torch.nn.Module | sklearn estimator
        A study's name, such as "eegnet" or "csp-lda"; a network or a classifier of your own; or a
        table with settings, such as ``{"use": "eegnet", "F1": 4}``.
    augmentation : str | dict | Transform | DominanceWeighting | list of those | None
        Such as "whiten+cropcat-temporal", or ``["whiten", GMMAugmentation()]``. With up to 20 trials a
        class, "auto" is "whiten+spectral-surrogate+simulated-erd". With more, recombined real trials
        take over, entirely from 80 on. With `donors`, "pretrain" takes the place of "whiten".
        For a classical model, "auto" is none, or with donors "whiten+spectral-surrogate+subject-transfer".
        ``{"choose": ["none", "auto"]}`` picks one by cross-validation on the training trials;
        the candidates may also be a dictionary that names them.
    window : float | None
        The seconds of EEG that a prediction needs. None, or more than a trial has, is the whole
        trial. The logits of a longer trial's windows are averaged.
    donors : mne.Epochs | Dataset | (X, y) | list of those | str | Path | None
        Other people's trials, filtered or not. A name or a path is read by :func:`load_donors`.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the weights, the batches and the augmentation.
    stride : float | None
        Seconds from one window of a trial to the next. None is about half a window.
    fmin, fmax : float
        The pass band in Hz; 0 leaves that side open. Trials whose info says that they have been
        filtered to it are not filtered again.
    resample : float | None
        The rate in Hz at which the model works. None keeps that of the trials given to :meth:`fit`.
    standardize : "channel" | "global" | "none"
        Whether to scale by the training trials' mean and standard deviation.
    steps, epochs : int | None
        A network's budget, in updates or in passes over the trials. With neither, it is 300
        updates, and 600 for EEGNet. After pre-training it is 100 to 300, by the number of trials.
    lr : float | None
        The learning rate. None is 0.002, 0.01 for EEGNet, and 0.001 after pre-training.
    batch_size, optimizer, weight_decay, schedule, warmup_epochs, optimizer_options
        As in a study's ``[training]``.
    class_weight, n_augmentation, validation, vote_folds, best_after
        Likewise.
    calibrate : bool
        Whether to choose a temperature for the probabilities, by cross-validating three short fits.
        That doubles the time of :meth:`fit`, and changes no label.
    classes : dict | list of str | None
        What each label means, as ``{0: "left_hand", 1: "right_hand"}`` or as names in the order of
        the sorted labels. None uses the labels, or the event names of Epochs.
    cue : float | None
        The time of the cue on the time axis of Epochs. None is 0, unless they start at 1.5 s or
        later, as MOABB's do for 2a and 2b: then it is guessed, with a warning.
    sfreq : float | None
        The rate in Hz of an array that comes without an info.
    ch_names : list of str | None
        The names of such an array's channels.
    donor_options : dict | None
        Further arguments of :func:`load_donors`.
    device : str
        Where it trains: "cpu", "cuda", "mps" or "auto". It predicts on the CPU.
    reorder : bool
        Whether to put channels and classes in a standard order, so that their order and spelling
        cannot change the fit. This applies only if the model and the augmentation are given by
        name. A study keeps the order of its data.
    channels : str | list of str | None
        The channels to use: their names, or the region "sensorimotor", "posterior", "frontal" or
        "temporal". None uses all EEG channels.
    tmin, tmax : float | None
        The part of each trial to use, in seconds after the cue. It is cropped before it is
        filtered. Longer Epochs are cropped to the part that the decoder was trained on.
    pretrained : str | Path | None
        A saved decoder whose network is fine-tuned, normally one that was fitted to several people.
        Its model, channels, band, rate and window take the place of those settings.
    alignment : "calibration" | "online"
        With "calibration", a prediction depends only on its own trial. With "online", each usable
        trial or window first updates the whitening, in order and without its label, until
        :meth:`reset`. It can be changed after :meth:`fit`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, in the order of the columns of :meth:`predict_proba`.
    ch_names_ : list of str
        The channels that it uses.
    window_ : float
        The length of its windows, in seconds.
    augmentation_ : str
        The steps that it was trained with.
    temperature_ : float
        What the model's logits are divided by.

    See Also
    --------
    AugmentedEEGClassifier : Trains a network on trials that you preprocess yourself.
    SubjectAdapter : Pre-trains on other people, and goes on learning during use.

    Examples
    --------
    >>> epochs = simulate_epochs(n_trials=20)
    >>> decoder = Decoder(steps=30, random_state=0).fit(epochs)  # leave out steps for real use
    >>> last_two_seconds = epochs.get_data()[-1, :, -250:]
    >>> decoder.predict_proba(last_two_seconds, info=epochs.info).shape
    (1, 2)
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ["subjects", "X_target_labeled", "y_target_labeled", "X_target_unlabeled"], True
    )
    _fitted_attribute = "fitted_"
    _online = cast(OnlineAlignment | None, None)

    model: Any = "m-shallow"
    augmentation: Any = "auto"
    window: float | None = 2.0
    donors: Any = None
    random_state: Seed = None
    _: KW_ONLY
    stride: float | None = None
    fmin: float = 8.0
    fmax: float = 32.0
    resample: float | None = 80.0
    standardize: str = "channel"
    steps: int | None = None
    epochs: int | None = None
    lr: float | None = None
    batch_size: int = 32
    optimizer: str = "adamw"
    weight_decay: float = 0.01
    schedule: str = "cosine"
    warmup_epochs: int = 0
    optimizer_options: Mapping[str, Any] | None = None
    class_weight: str | None = None
    n_augmentation: int = 0
    validation: float = 0.0
    vote_folds: int = 1
    best_after: float = 0.0
    calibrate: bool = True
    classes: Mapping[Any, str] | Sequence[str] | None = None
    cue: float | None = None
    sfreq: float | None = None
    ch_names: Sequence[str] | None = None
    donor_options: Mapping[str, Any] | None = None
    device: str = "cpu"
    reorder: bool = True
    channels: str | Sequence[str] | None = None
    tmin: float | None = None
    tmax: float | None = None
    pretrained: str | Path | None = None
    alignment: str = "calibration"

    def fit(
        self,
        X: Any,
        y: Any = None,
        subjects: Any = None,
        info: mne.Info | None = None,
        *,
        X_target_labeled: Any = None,
        y_target_labeled: Any = None,
        X_target_unlabeled: Any = None,
    ) -> Self:
        """Learn from labelled trials.

        Parameters
        ----------
        X : mne.Epochs | array-like | Dataset, shape (n_trials, n_channels, n_times)
            The trials, filtered or not. An array's first sample is taken to be at the cue.
        y : array-like, shape (n_trials,) | None
            The labels. None takes the event names of Epochs, or a dataset's targets.
        subjects : array-like, shape (n_trials,) | None
            Each trial's subject. None takes it from the metadata, or else assumes one person.
        info : mne.Info | None
            The channels and the rate of an array.
        X_target_labeled, y_target_labeled : as `X` and `y`
            The labelled trials of the person who is to be decoded, if `X` holds other people's.
        X_target_unlabeled : as `X`
            That person's unlabelled trials, which are passed to :meth:`realign`.

        Returns
        -------
        self
        """
        refuse_lacking_settings(self, "decoder")
        trials = check_trials(X, y, subjects=subjects, info=info)
        settings = self.get_params(deep=False)
        if X_target_labeled is not None and len(X_target_labeled):
            if self.donors is not None:
                raise ValueError(
                    "X takes the place of donors when X_target_labeled is given. Leave out one."
                )
            settings["donors"] = (trials, trials.labels)
            trials = check_trials(
                X_target_labeled, y_target_labeled, info=info, name="X_target_labeled"
            )
        self.fitted_: Ensemble = fit_decoder(settings, trials)
        if X_target_unlabeled is not None and len(X_target_unlabeled):
            return self.realign(X_target_unlabeled, info)
        return self.reset()

    def reset(self) -> Self:
        """Forget the trials that online alignment has seen, as at the start of a new session.

        Returns
        -------
        self
        """
        self._online = None
        return self

    def predict(self, X: Any, info: mne.Info | None = None) -> np.ndarray:
        """Predict labels, and warn of trials with a flat, railed or very loud channel.

        Parameters
        ----------
        X : mne.Epochs | array-like | Dataset, shape (n_trials, n_channels, n_times)
            Trials that last at least one window, or one of shape (n_channels, n_times). Named
            channels may come in any order, and among others.
        info : mne.Info | None
            The channels and the rate of an array. None takes those of :meth:`fit`.

        Returns
        -------
        ndarray, shape (n_trials,)
            Labels as they were given to :meth:`fit`. With `vote_folds`, those of the majority.
        """
        index = vote(self._logits(X, info))
        return self.classes_[index]

    def predict_proba(self, X: Any, info: mne.Info | None = None) -> np.ndarray:
        """Predict each class's probability.

        Parameters
        ----------
        X, info
            As for :meth:`predict`.

        Returns
        -------
        ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return self._probabilities(self._logits(X, info))

    def usable(self, X: Any, info: mne.Info | None = None) -> np.ndarray:
        """Tell which trials have no channel that is flat, railed, very loud or lacks a value.

        Trials that are a thousand times too loud or too quiet are not usable, although
        :meth:`predict` would take them to be in another unit.

        Parameters
        ----------
        X, info
            As for :meth:`predict`.

        Returns
        -------
        ndarray of bool, shape (n_trials,)
        """
        trials = self._read(X, info)
        filtered = FilteredTrials.of(self.fitted_.preprocessor, trials, self.window_)
        return filtered.usable(filtered.unit_factor(may_be_unusual=False))

    def predict_continuous(self, raw: mne.io.BaseRaw, step: float = 0.25) -> pd.DataFrame:
        """Slide the window along a recording, as in live use. Each row uses only the past.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording, filtered or not.
        step : float
            Seconds from one window to the next.

        Returns
        -------
        pandas.DataFrame, shape (n_windows, n_classes + 2)
            ``time`` is the end of the window in seconds from the first sample, and each class has
            a column of probabilities. A window is not ``usable`` if a channel is flat, railed, very
            loud or lacks a value, or if it meets a break or a span that is marked bad. The unit is
            decided once, for the whole recording.
        """
        check_is_fitted(self, "fitted_")
        if not isinstance(raw, mne.io.BaseRaw):
            raise TypeError(
                f"raw must be an mne.io.Raw, got {type(raw).__name__}. For trials, use predict."
            )
        check_number("step", step, 1 / raw.info["sfreq"])
        own, rows = replace(self.fitted_.preprocessor, span=None), []

        def read(X: np.ndarray) -> FilteredTrials:
            return FilteredTrials.of(own, Trials(X, info=raw.info))

        sparse_step = max(self.window_, raw.times[-1] / 200)
        parts = [read(X) for _, X, _ in sliding_windows(raw, self.window_, sparse_step)]
        factor = unit_factor_of(own, np.concatenate([part.levels for part in parts]))
        warn_of_another_reference(parts[0], raw.info)
        for times, X, is_unbroken in sliding_windows(raw, self.window_, step):
            is_usable = is_unbroken & (filtered := read(X)).usable(factor)
            logits = self._aligned_logits(filtered, factor, is_usable * min(step, self.window_))
            rows.append((times, self._probabilities(logits), is_usable))
        times, probabilities, is_usable = map(np.concatenate, zip(*rows, strict=True))
        table = pd.DataFrame(probabilities, columns=probability_columns(self.classes_))
        table.insert(0, "time", times)
        return table.assign(usable=is_usable)

    def realign(self, X: Any, info: mne.Info | None = None) -> Self:
        """Adapt to another day, by mapping its mean covariance to that of :meth:`fit`.

        It needs no labels. Each call takes the place of the one before.

        Parameters
        ----------
        X : mne.Epochs | mne.io.Raw | array-like, shape (n_trials, n_channels, n_times)
            About a minute of that day's EEG, or 20 trials, with all classes about equally often. A
            continuous stretch may have the shape (n_channels, n_times).
        info : mne.Info | None
            As for :meth:`predict`.

        Returns
        -------
        self
        """
        if isinstance(X, mne.io.BaseRaw):
            check_is_fitted(self, "fitted_")
            windows = sliding_windows(X, self.window_, self.window_)
            X, info = np.concatenate([values[is_whole] for _, values, is_whole in windows]), X.info
        trials, own = self._read(X, info), self.fitted_.preprocessor
        size = round(self.window_ * (sfreq := trials.sfreq or own.sfreq))
        if (seconds := len(trials.X) * trials.X.shape[2] / sfreq) < _FEW_SECONDS:
            warnings.warn(
                f"X holds only {seconds:.0f} s of EEG. Realigning on so little can do harm; give it "
                "about a minute.",
                stacklevel=2,
            )
        # One long stretch is divided, so that an artefact costs only a part of it.
        n_pieces = max(1, trials.X.shape[2] // size) if len(trials.X) == 1 else 1
        length = trials.X.shape[2] // n_pieces
        pieces = np.concatenate(np.split(trials.X[..., : n_pieces * length], n_pieces, axis=2))
        filtered = FilteredTrials.of(own, Trials(pieces, info=trials.info, unit=trials.unit))
        self.fitted_ = replace(self.fitted_, preprocessor=realigned(filtered))
        return self.reset()

    def save(self, path: str | Path) -> None:
        """Write the decoder to one file, which holds no code, no trials and no donors.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced whole or not at all.
        """
        check_is_fitted(self, "fitted_")
        content = storage.to_bytes(self.get_params(deep=False), self.lacking_, self.fitted_)
        write_atomically(Path(path).expanduser(), content)

    @classmethod
    def load(cls, path: str | Path, **settings: Any) -> Self:
        """Read a decoder that :meth:`save` wrote.

        Parameters
        ----------
        path : str | Path
            The file.
        **settings
            Those that the file cannot hold: a ``model`` that is your own code and, to fit again,
            the ``donors``. An error names those that are needed.

        Returns
        -------
        Decoder
        """
        content = Path(path).expanduser().read_bytes()
        stored, lacking, fitted = storage.from_bytes(content, path, settings)
        decoder = cls(**stored)
        decoder.lacking_, decoder.fitted_ = lacking, fitted
        return decoder

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, by the names of the constructor's arguments."""
        return {**super().get_params(deep), "steps": vars(self)["_steps"]}

    def set_params(self, **params: Any) -> Self:
        """Change settings, which take effect at the next :meth:`fit`."""
        self.steps = params.pop("steps", vars(self)["_steps"])
        return super().set_params(**params)

    @classmethod
    def _get_param_names(cls) -> list[str]:
        return [name for name in super()._get_param_names() if name != "steps"]

    @property
    def classes_(self) -> np.ndarray:
        return self.fitted_.preprocessor.classes

    @property
    def ch_names_(self) -> list[str]:
        own = self.fitted_.preprocessor
        return np.array(own.ch_names)[own.is_used].tolist()

    @property
    def window_(self) -> float:
        return self.fitted_.window / self.fitted_.preprocessor.rate

    @property
    def augmentation_(self) -> str:
        return self.fitted_.augmentation

    @property
    def temperature_(self) -> float:
        return self.fitted_.temperature

    def __setstate__(self, state: dict[str, Any]) -> None:
        if hasattr(state.get("fitted_"), "frontend"):
            state["fitted_"] = storage.from_pickle_of_0_4(state["fitted_"])
        super().__setstate__(state)

    def _class_names(self) -> dict[Any, str] | None:
        return self.fitted_.preprocessor.class_names

    def _read(self, X: Any, info: mne.Info | None) -> Trials:
        check_is_fitted(self, "fitted_")
        X = X[None] if getattr(X, "ndim", 0) == 2 else X
        return check_trials(X, info=info, any_targets=True, may_have_nan=True)

    def _logits(self, X: Any, info: mne.Info | None) -> np.ndarray:
        trials, own = self._read(X, info), self.fitted_.preprocessor
        filtered = FilteredTrials.of(own, trials, self.window_)
        if filtered.lacks_values.any():
            check_finite(trials.X[:, own.find_channels(trials)][:, own.is_used], self.ch_names_)
        faults = filtered.faults(factor := trials.unit or filtered.unit_factor())
        is_usable, seconds = (faults == "").all(axis=1), filtered.X.shape[2] / own.rate
        logits = self._aligned_logits(filtered, factor, is_usable * seconds)
        warn_of_another_reference(filtered, trials.info)
        if not is_usable.all():
            trial, channel = np.argwhere(faults != "")[0]
            warnings.warn(
                f"{(~is_usable).sum()} of {len(faults)} trials are not usable, and their "
                f"predictions mean little. In trial {trial}, channel {own.ch_names[channel]} is "
                f"{faults[trial, channel]}.",
                stacklevel=3,
            )
        elif self.alignment != "online":
            advice = "If they come from another day or amplifier, call realign."
            ratio = float(np.median(filtered.levels)) * factor / own.level
            warn_of_another_scale(ratio, 3.0, advice)
        return logits

    def _aligned_logits(
        self, trials: FilteredTrials, factor: float, seconds: np.ndarray
    ) -> np.ndarray:
        """Convert by a unit factor, apply any online alignment, and return each voter's logits.

        `seconds`, of shape (n_trials,), is the new, usable signal that each trial adds.
        """
        check_choice("alignment", self.alignment, ALIGNMENTS)
        X = trials.preprocessor.to_microvolts(trials.X, factor)
        if self.alignment == "online":
            self._online = self._online or OnlineAlignment(self.fitted_.preprocessor)
            X = self._online(X, seconds)
        return self.fitted_.logits(X)

    def _probabilities(self, logits: np.ndarray) -> np.ndarray:
        return softmax(logits.mean(axis=0) / self.fitted_.temperature, axis=1)


def predict_once(decoder: Decoder, X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return labels and probabilities from one pass, so that online alignment sees each trial once."""
    logits = decoder._logits(X, None)
    return decoder.classes_[vote(logits)], decoder._probabilities(logits)


def probability_columns(classes: np.ndarray) -> list[Any]:
    """Name a column for each class's probability: by the class, unless another column has that name."""
    return [f"probability_{name}" if name in _COLUMNS else name for name in classes.tolist()]


def _unreadable(decoder: Decoder) -> None:
    raise AttributeError('Read this setting with get_params()["steps"].')


# MOABB takes an estimator with a readable attribute `steps` for a pipeline, so it can only be assigned.
Decoder.steps = property(_unreadable, lambda decoder, value: vars(decoder).update(_steps=value))  # type: ignore[assignment]
