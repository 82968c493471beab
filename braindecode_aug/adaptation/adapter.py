"""Calibrate a new subject from a few trials and many other people's."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._core.arguments import Seed, check_choice, check_number, check_seed
from .._core.electrodes import overriding_positions
from .._core.estimator import TrialClassifierMixin
from .._core.files import write_atomically
from .._core.labels import check_classes, check_labels, encode_labels, to_numpy
from .._core.trials import Trials, check_trials, relabel_by_name, with_info
from ..preprocessing import Preprocessor
from ..spatial.alignment import RunningMean, align, band_log_covariances
from ..training.nested_params import nested_params, pop_transforms
from ..transforms.chain import as_chain
from ..transforms.mirroring import find_label_pairs
from . import networks, storage
from .calibration import calibrate, neighbours, session_groups
from .incremental import IncrementalLearner
from .prediction import MEMBERS, PRIOR_TRIALS, Session, adapt, mean_vote, votes_of
from .state import (
    Calibration,
    Pretraining,
    before_calibration,
    electrodes_of,
    learn_preprocessor,
    read_signal,
    with_names,
)
from .tangent import mean_of_group, pretrain_tangent, tangent_features


@dataclass(eq=False, repr=False)
class SubjectAdapter(TrialClassifierMixin, ClassifierMixin, BaseEstimator):
    r"""Decode a new subject's motor imagery from a few labelled trials.

    Each session is whitened so that people look alike, and networks are pre-trained on the other
    subjects. Calibration then fine-tunes copies of them on spectral surrogates. A prediction is the
    mean of three members: the pre-trained networks, the fine-tuned ones, and a linear classifier
    of band covariances that the calibration trials have pulled away from the others' solution.
    It can go on learning during use: :meth:`partial_fit` from labelled trials, and :meth:`adapt`
    from unlabelled ones.

    Whitening is a form of Euclidean alignment [1]_. In each band, with the covariances :math:`C_i`
    of a session's :math:`n` trials:

    .. math:: \tilde X = \exp\left(-\frac{1}{2n} \sum_i \log C_i\right) X

    Parameters
    ----------
    module : str | type | None
        A model of braindecode or of this package, by name or class; it gets trials at their own
        rate. None is a small ``MShallowConvNet`` at a reduced rate.
    transforms : "auto" | Transform | list of Transform | None
        The augmentation of fine-tuning. "auto" is :class:`SpectralSurrogate`.
    alignment : "calibration" | "online" | "none"
        With "calibration", a prediction depends on the calibration trials and its own trial
        alone. With "online", every trial passed to :meth:`predict` or :meth:`predict_proba` also
        updates the alignment, in order, until :meth:`reset`. It can be switched between these
        two after fitting.
    sfreq : float | None
        Sampling rate in Hz of arrays. Epochs bring their own.
    ch_names : list of str | None
        Channel names of arrays. Without them, an array is taken to have the channels of the
        calibration's Epochs, or else of fit's. With no names at all, all channels are used and
        none is mirrored.
    channels : "sensorimotor" | "all" | list of str
        "sensorimotor" keeps the FC, C and CP rows, if at least three of them are there.
    band : (float, float)
        Pass band in Hz.
    reflect : bool
        Whether to train on mirrored trials too, where the montage and the classes allow it.
    members : tuple of str
        Which of "pretrained", "finetuned" and "tangent" are averaged.
    n_networks : int
        Networks in each of the first two members.
    n_steps : int
        Updates in pre-training, which also stops at 30 passes over the trials.
    device : str
        Where networks train: "cpu", "cuda", "mps" or "auto". They predict on the CPU.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of pre-training and calibration.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, in the order of the columns of :meth:`predict_proba`.

    See Also
    --------
    SubjectTransfer : Uses other people's trials as an augmentation instead.

    References
    ----------
    .. [1] H. He and D. Wu, "Transfer Learning for Brain-Computer Interfaces: A Euclidean Space Data
           Alignment Approach", IEEE Transactions on Biomedical Engineering 67(2), 2020.
           https://doi.org/10.1109/TBME.2019.2913914

    Examples
    --------
    >>> others, new = (simulate_epochs(subject, n_trials=20) for subject in (1, 2))
    >>> adapter = SubjectAdapter(n_steps=2).fit(others)  # far too few steps for use
    >>> adapter.calibrate(new[:12]).predict(new[12:]).shape
    (8,)
    """

    # The state is not declared as a field, since it is no argument of the constructor.
    _session = cast(Session | None, None)
    _stream = cast(IncrementalLearner | None, None)
    _ch_names = cast(list[str] | None, None)  # of the latest labelled trials
    _fitted_attribute = "pretraining_"
    __metadata_request__fit: ClassVar = {
        "subjects": True,
        "X_target_labeled": True,
        "y_target_labeled": True,
    }

    module: Any = None
    transforms: Any = "auto"
    alignment: str = "calibration"
    _: KW_ONLY
    sfreq: float | None = None
    ch_names: Sequence[str] | None = None
    channels: str | Sequence[str] = "sensorimotor"
    band: tuple[float, float] = (8.0, 32.0)
    reflect: bool = True
    members: Sequence[str] = MEMBERS
    n_networks: int = 1
    n_steps: int = 500
    device: str = "cpu"
    random_state: Seed = None

    def fit(
        self,
        X: Any,
        y: Any = None,
        subjects: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: Any = None,
        *,
        sessions: Any = None,
    ) -> Self:
        """Pre-train on other subjects and, given its trials, calibrate the new one.

        Parameters
        ----------
        X : array-like | mne.Epochs | Dataset, shape (n_trials, n_channels, n_times)
            The other subjects' trials, in volts or microvolts.
        y : array-like, shape (n_trials,) | None
            Their labels. None takes a dataset's targets, or the event names of Epochs.
        subjects : array-like, shape (n_trials,) | None
            Each trial's subject. None takes it from the Epochs' metadata, or assumes one person.
        X_target_labeled, y_target_labeled
            Passed to :meth:`calibrate`, if given.
        sessions : array-like, shape (n_trials,) | None
            Each trial's session. None aligns blocks of about 60 consecutive trials.

        Returns
        -------
        self
        """
        check_settings(self)
        given = check_trials(X, y, subjects=subjects)
        trials = with_info(given, self.sfreq, self.ch_names)
        check_classes(trials.labels, "SubjectAdapter")
        classes, codes = np.unique(trials.labels, return_inverse=True)
        preprocessor = learn_preprocessor(trials, self.channels, self.band, self.module is None)
        # Validate the calibration trials before the slow pre-training.
        if X_target_labeled is not None:
            # The same warnings are raised again below.
            with warnings.catch_warnings(action="ignore"):
                target = _calibration_trials(X_target_labeled, y_target_labeled, trials.class_names)
                _read_calibration(preprocessor, target)
        groups = session_groups(codes, trials.subjects, _read_sessions(sessions, len(codes)))
        (signal, with_unit), rate = read_signal(preprocessor, trials), preprocessor.rate
        logs = band_log_covariances(signal, rate)
        reference = logs.mean(axis=0)
        references = mean_of_group(logs, groups)
        if is_aligned := self.alignment != "none":
            aligned = align(signal, rate, references[groups])
        else:  # One global gain, which gives the networks inputs of about unit variance.
            gain = np.diagonal(reference, axis1=1, axis2=2).mean()
            reference = np.tile(gain * np.eye(signal.shape[1]), (len(reference), 1, 1))
            aligned = align(signal, rate, reference)

        seed = check_seed(self.random_state)
        state = Pretraining(preprocessor, classes, None, is_aligned, reference, seed)
        if self.reflect and overriding_positions(trials.info) is None:  # It mirrors by name.
            state.label_pairs = find_label_pairs(
                aligned, codes, classes, electrodes_of(preprocessor)
            )
        state.tangent = pretrain_tangent(state, aligned, codes, groups)
        n_steps = min(self.n_steps, 30 * math.ceil(len(codes) / 64))
        others = neighbours(groups, trials.subjects)
        if is_aligned and (rows := others != groups).any():
            # At test time a session is aligned by another day's trials, so train on that case too.
            cross_aligned = align(signal[rows], rate, references[others[rows]])
            aligned = np.concatenate([aligned, cross_aligned])
            codes = np.concatenate([codes, codes[rows]])
        train = networks.as_trials(state, aligned, codes)
        state.networks = [
            networks.pretrain(state, self.module, train, n_steps, i, self.device)
            for i in range(self.n_networks)
        ]
        self.pretraining_, self.classes_ = state, classes
        self.calibration_: Calibration | None = None
        self._stream, self._preprocessor, self._ch_names = None, with_unit, given.ch_names
        if X_target_labeled is None:
            return self.reset()
        return self.calibrate(X_target_labeled, y_target_labeled)

    def calibrate(self, X: Any, y: Any = None, *, sessions: Any = None) -> Self:
        """Adapt to a new subject, starting from the pre-trained state whoever came before.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            The subject's trials, with every class about equally often, in the order recorded.
        y : array-like, shape (n_trials,) | None
            Their labels. None takes the event names of Epochs.
        sessions : array-like, shape (n_trials,) | None
            As for :meth:`fit`.

        Returns
        -------
        self
        """
        state = self._state()
        trials = _calibration_trials(X, y, self._class_names())
        trials = with_names(trials, self.ch_names, state.preprocessor.sfreq)
        signal, preprocessor, codes = _read_calibration(state.preprocessor, trials)
        groups = session_groups(codes, None, _read_sessions(sessions, len(codes)))
        self.calibration_ = calibrate(state, signal, codes, groups, self._chain(codes), self.device)
        self._preprocessor, self._ch_names = preprocessor, trials.ch_names
        self._stream = IncrementalLearner(state, self.calibration_)
        self._stream.rehearse(signal, codes)
        return self.reset()

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Learn from further labelled trials of the subject, one at a time if need be.

        It goes on from the calibration, or else from the pre-trained state, and then changes nothing
        until every class has come. It runs on the CPU. The latest trials stay in memory, and so in
        a pickle, but not in the file of :meth:`save`.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            The trials, or one of shape (n_channels, n_times).
        y : array-like, shape (n_trials,) | None
            Their labels. None takes the event names of Epochs.

        Returns
        -------
        self
        """
        state = self._state()
        trials = check_trials(_as_several(X), None if y is None else np.atleast_1d(to_numpy(y)))
        trials = relabel_by_name(trials, self._class_names())
        signal, codes = self._signal(trials), encode_labels(trials.labels, state.classes)
        self._stream = self._stream or IncrementalLearner(state, self._current())
        calibration = self._stream.update(state, signal, codes, self._chain())
        self.calibration_ = calibration if calibration.n_trials else None
        self._ch_names = trials.ch_names or self._ch_names
        if self._session is not None:
            of_session = replace(
                self._session.calibration,
                tangent=calibration.tangent,
                networks=calibration.networks,
            )
            self._session = replace(self._session, calibration=of_session)
        elif self.alignment != "online":
            self.reset()
        return self

    def adapt(self, X: Any) -> Self:
        """Learn from unlabelled trials of the session in progress, until :meth:`reset`.

        Further calls add to them, up to the latest 500. A score on these very trials has seen the
        test trials without their labels, and should be reported so.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            The trials, or one of shape (n_channels, n_times). Labels that they carry are ignored.

        Returns
        -------
        self
        """
        state = self._state()
        if not state.is_aligned:
            raise ValueError('adapt aligns a session by its own trials, but alignment is "none".')
        signal = self._signal(check_trials(_as_several(X), any_targets=True))
        if self._session is not None:
            signal = np.concatenate([self._session.signal, signal])
        self._session = adapt(state, self._current(), signal)
        self._start_online(self._session.calibration, PRIOR_TRIALS + len(self._session.signal))
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict each class's probability.

        Parameters
        ----------
        X : array-like | mne.Epochs, shape (n_trials, n_channels, n_times)
            The calibrated subject's trials. Named channels may come in any order.

        Returns
        -------
        ndarray, shape (n_trials, n_classes)
        """
        state, session = self._state(), self._session
        calibration = self._current() if session is None else session.calibration
        if self.calibration_ is None and session is None and self.alignment == "calibration":
            warnings.warn(
                "SubjectAdapter is not calibrated. Call calibrate(X, y) first.", stacklevel=2
            )
        signal, rate = self._signal(check_trials(X)), state.preprocessor.rate
        running_reference, running_centre = self._running
        reference = calibration.reference
        if is_online := self.alignment == "online":
            reference = running_reference.update(band_log_covariances(signal, rate))
        aligned = align(signal, rate, reference)
        features = tangent_features(aligned, rate)
        centre = running_centre.update(features) if is_online else calibration.centre
        votes = votes_of(self.members, state, calibration, aligned, features - centre)
        return mean_vote(votes, {} if session is None else session.biases)

    def reset(self) -> Self:
        """Forget the unlabelled trials seen so far, as at the start of a new session.

        Returns
        -------
        self
        """
        self._session = None
        # Without calibration the reference comes from other subjects, so it gets little weight.
        self._start_online(self._current(), 1 if self.calibration_ is None else PRIOR_TRIALS)
        return self

    def save(self, path: str | Path) -> None:
        """Write the pre-trained state, and any calibration, to one file without trials or code.

        Parameters
        ----------
        path : str | Path
            The file, by convention ending in ``.npz``. It is replaced whole or not at all.
        """
        write_atomically(Path(path).expanduser(), storage.to_bytes(self))

    @classmethod
    def load(cls, path: str | Path, **own_code: Any) -> Self:
        """Read an adapter that :meth:`save` wrote, ready to calibrate.

        Parameters
        ----------
        path : str | Path
            The file.
        **own_code
            ``module`` and ``transforms``, where they are classes of your own, which the file
            cannot hold. Transforms with donors are needed only to learn further.

        Returns
        -------
        SubjectAdapter
            Without the unlabelled trials that it had seen.
        """
        return storage.from_bytes(cls, Path(path).expanduser().read_bytes(), path, own_code)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings; with `deep`, also each transform's, as ``transforms__0__…``."""
        params = super().get_params(deep=False)
        return {**params, **nested_params(self.transforms)} if deep else params

    def set_params(self, **params: Any) -> Self:
        """Change settings, also those of a transform."""
        self.transforms = pop_transforms(self.transforms, params)
        return super().set_params(**params)

    def _state(self) -> Pretraining:
        check_is_fitted(self, "pretraining_")
        check_settings(self)
        if self.pretraining_.is_aligned == (self.alignment == "none"):
            raise ValueError('alignment was changed to or from "none" after fit. Fit again.')
        return self.pretraining_

    def _signal(self, trials: Trials) -> np.ndarray:
        """Preprocess the subject's trials. An array is assumed to have the latest channel order."""
        own, names = self._preprocessor, self.ch_names or self._ch_names
        at_fit = own.info["ch_names"] if own.info and own.has_channel_names else None
        are_reordered = names and at_fit not in (None, list(names))
        if trials.info is None and are_reordered and self.ch_names is None:
            warnings.warn(
                "The channels of this array are taken to be those of the calibration, in its order, "
                "which differs from that of fit. Set ch_names to say so, or give Epochs.",
                stacklevel=3,
            )
        return read_signal(own, with_names(trials, names, own.sfreq))[0]

    def _class_names(self) -> dict[Any, str] | None:
        return self._preprocessor.class_names

    def __setstate__(self, state: dict[str, Any]) -> None:
        pretraining = vars(state["pretraining_"]) if "pretraining_" in state else {}
        if "frontend" in pretraining:  # a pickle of 0.4.0 or earlier
            old_input = getattr(state.pop("_input", None), "__dict__", {})
            old = vars(pretraining.pop("frontend")), old_input
            own, state["_ch_names"] = storage.format_before_0_5(*old, pretraining["classes"])
            state["_preprocessor"], pretraining["preprocessor"] = own, replace(own, level=0.0)
        super().__setstate__(state)

    def _current(self) -> Calibration:
        return self.calibration_ or before_calibration(self._state())

    def _start_online(self, prior: Calibration, weight: int) -> None:
        self._running = RunningMean(prior.reference, weight), RunningMean(prior.centre, weight)

    def _chain(self, codes: np.ndarray | None = None) -> list[Any] | None:
        """Return the augmentation of fine-tuning; None if no member is fine-tuned."""
        if "finetuned" not in self.members:
            return None
        if not isinstance(self.transforms, str):
            return as_chain(self.transforms)
        if self.transforms == storage.NOT_SAVED:
            raise ValueError(
                "The file that this adapter came from holds no donors. To continue training, pass "
                "transforms to load or to set_params."
            )
        # A spectrum needs two trials of a class.
        has_enough = codes is None or np.bincount(codes).min() >= 2
        return networks.default_chain(self._state()) if has_enough else []


def check_settings(adapter: SubjectAdapter) -> None:
    """Refuse settings that cannot work, whatever the trials."""
    check_choice("alignment", adapter.alignment, ("calibration", "online", "none"))
    check_number("n_networks", adapter.n_networks, 1, whole=True)
    check_number("n_steps", adapter.n_steps, 1, whole=True)
    if not isinstance(adapter.transforms, str):
        as_chain(adapter.transforms)
    elif adapter.transforms != storage.NOT_SAVED:
        check_choice("transforms", adapter.transforms, ("auto",))
    members = adapter.members
    if isinstance(members, str) or not members or not set(members) <= set(MEMBERS):
        raise ValueError(f"members must list some of {MEMBERS}, got {members!r}.")


def _read_calibration(
    preprocessor: Preprocessor, trials: Trials
) -> tuple[np.ndarray, Preprocessor, np.ndarray]:
    """Return the signal, the preprocessor that knows its unit, and the class indices."""
    classes = preprocessor.classes
    codes = encode_labels(trials.labels, classes, "The calibration set")
    if len(absent := np.delete(classes, codes)):
        raise ValueError(
            f"The calibration set has no trial of {absent.tolist()}. Record every class: aligning "
            "to only some classes would remove the differences between them."
        )
    return *read_signal(preprocessor, trials, "The calibration set"), codes


def _calibration_trials(X: Any, y: Any, class_names: Any) -> Trials:
    trials = check_trials(X, y, name="The calibration set", y_name="The calibration labels")
    return relabel_by_name(trials, class_names, "The calibration set")


def _as_several(X: Any) -> Any:
    return X[None] if getattr(X, "ndim", 3) == 2 else X


def _read_sessions(sessions: Any, n_trials: int) -> np.ndarray | None:
    return None if sessions is None else check_labels(sessions, n_trials, "sessions")
