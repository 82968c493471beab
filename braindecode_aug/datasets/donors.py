"""Read other subjects' trials in the format of one subject's, for `SubjectTransfer`."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import mne
import numpy as np

from .._core.arguments import validate
from .._core.bars import progress_bar
from .._core.electrodes import Electrodes
from .._core.names import find_class, usual_class_name
from .._core.timing import start_after_cue, timed_from_cue
from .._core.trials import Trials, check_trials
from ..leaks.people import find_same_person
from ..spatial.interpolation import interpolation_matrix
from .loading.source import AboveNyquistError, SubjectTrials
from .opening import open_source
from .reading import as_epochs
from .settings import Data, Preprocessing

_DEFAULT_N_DONORS = 10  # subjects, if each has to be downloaded
_OVERRUN = 1.05  # seconds after the donors' task, during which the rhythms are still modulated


class DonorSource:
    """Reads one donor at a time, with the channels, rate, band, window and classes of `like`.

    The `tmin` of `like` counts from the cue.
    """

    def __init__(self, data: Data, like: Trials, dataset: Any = None) -> None:
        self.info = cast(mne.Info, like.info)
        self._n_times, self._classes = like.shape[2], np.unique(like.labels).tolist()
        self._dataset = dataset
        self.notes: list[str] = []
        self.interpolated: dict[str, None] = {}  # the channels that some donor lacks
        sfreq, lowpass, tmin = self.info["sfreq"], self.info["lowpass"], like.tmin or 0.0
        fmin, fmax = self.info["highpass"], lowpass if lowpass < 0.99 * sfreq / 2 else 0
        tmax = tmin + (self._n_times - 1) / sfreq
        self._open(data, Preprocessing(fmin=fmin, fmax=fmax, tmin=tmin, tmax=tmax, resample=sfreq))
        self._class_of = self._match_classes(data)
        self.name, everyone = self._source.name, self._source.subjects
        is_limited = self._source.can_download and data.subjects is None
        self.subjects = everyone[:_DEFAULT_N_DONORS] if is_limited else everyone
        if (task_end := self._source.task_end) is not None and tmax > task_end + _OVERRUN:
            self.notes.append(
                f"The subject's trials last until {tmax:.1f} s after the cue, but the task of "
                f"{self.name} ends after {task_end:g} s. The end of the donors' trials therefore "
                "contains no imagery. A shorter window avoids that."
            )

    @property
    def notices(self) -> list[str]:
        """What was guessed, interpolated or left out so far."""
        names = ", ".join(list(self.interpolated)[:24]) + ", …" * (len(self.interpolated) > 24)
        interpolated = (
            f"Donors of {self.name} lack {names}, which were interpolated from other channels."
        )
        return [*self._source.notices, *self.notes, *([interpolated] if names else [])]

    def download_notice(self) -> str | None:
        """Say how much will be downloaded, if anything can be."""
        return self._source.download_notice(len(self.subjects))

    def load(self, subject: Any) -> SubjectTrials | None:
        """Return a person's trials; None, with a notice, if they lack a class."""
        try:
            trials = self._source.load(subject)
        except AboveNyquistError:  # The rate of a MOABB dataset is known only after loading.
            self._open(self._source.data, self._source.preprocessing.model_copy(update={"fmax": 0}))
            trials = self._source.load(subject)
        is_wanted = trials.in_sessions(self._source.data.sessions)
        trials = trials.select(is_wanted & np.isin(trials.y, list(self._class_of)))
        y = np.array([self._class_of[label] for label in trials.y.tolist()])
        if lacking := [one for one in self._classes if one not in y.tolist()]:
            self.notes.append(
                f"Subject {subject} of {self.name} has no {lacking[0]}, and is not used as a donor."
            )
            return None
        # Resampling rounds the length either way.
        X = self._map_channels(trials.X, trials.info)[..., : self._n_times]
        X = np.pad(X, ((0, 0), (0, 0), (0, self._n_times - X.shape[2])), "edge")
        return replace(trials, X=X, y=y, info=self.info)

    def _open(self, data: Data, preprocessing: Preprocessing) -> None:
        try:
            self._source = open_source(data, preprocessing, self._dataset)
        except AboveNyquistError:
            high_pass_only = preprocessing.model_copy(update={"fmax": 0})
            self._source = open_source(data, high_pass_only, self._dataset)

    def _match_classes(self, data: Data) -> dict[str, Any]:
        """Map the donors' classes to the subject's, reopening the dataset for those if needed."""
        source = self._source
        if data.events is None and (source.can_download or self._lacking_classes()):
            if source.can_download:  # Asking for fewer classes can mean fewer files to download.
                events = [find_class(name, source.events) or name for name in self._classes]
            else:
                events = [usual_class_name(name) or name for name in self._classes]
            try:
                self._open(data.model_copy(update={"events": events}), source.preprocessing)
            except ValueError:
                if not self._lacking_classes():  # Otherwise the error below is clearer.
                    raise
        if lacking := self._lacking_classes():
            raise ValueError(
                f"{source.name} has no class {lacking[0]!r}, only {', '.join(self._source.classes)}. "
                "Give the subject's events those names, or name the donors' markers, as in "
                "events='left=1,right=2'."
            )
        return {str(find_class(str(name), self._source.classes)): name for name in self._classes}

    def _lacking_classes(self) -> list[str]:
        return [name for name in self._classes if not find_class(str(name), self._source.classes)]

    def _map_channels(self, X: np.ndarray, info: mne.Info) -> np.ndarray:
        """Select or interpolate the subject's channels from (n_trials, n_donor_channels, n_times)."""
        picks = Electrodes.of(self.info).locate_in(Electrodes.of(info))
        if len(picks) == self.info["nchan"]:
            return X[:, list(picks.values())]
        self.interpolated |= {name: None for name in self.info["ch_names"] if name not in picks}
        return interpolation_matrix(info, self.info).astype(X.dtype) @ X


def other_people(
    source: DonorSource, people: Mapping[Any, SubjectTrials], X: np.ndarray, who: str
) -> list[Any]:
    """List the donors, leaving out with a notice any who is the subject with the trials `X`."""
    # Interpolated channels would hide the similarity, so they are used only if all are.
    is_recorded = ~np.isin(source.info["ch_names"], list(source.interpolated))
    picks = np.flatnonzero(is_recorded if is_recorded.any() else ~is_recorded)
    same_person = find_same_person(X[:, picks], {n: one.X[:, picks] for n, one in people.items()})
    for name, reason in same_person.items():
        notice = f"Subject {name} of {source.name} is not used as a donor for {who}: {reason}."
        source.notes.append(notice)
    if not (others := [name for name in people if name not in same_person]):
        raise ValueError(f"No donor is left. {' '.join(source.notices)}")
    return others


def load_donors(
    source: Any,
    like: mne.BaseEpochs | Trials,
    subjects: str | Sequence[int | str] | None = None,
    *,
    verbose: bool = True,
    cue: float | None = None,
    **data: Any,
) -> mne.EpochsArray:
    """Read other subjects' trials with a subject's channels, rate, band, window and class names.

    Channels that the donors lack are interpolated from their neighbours. A donor who is the subject
    is left out: one who has any of the subject's trials, or, with eight or more channels, the same
    covariance. Each such step is announced by a warning. People are read one at a time.

    Parameters
    ----------
    source : str | Path | moabb.datasets.base.BaseDataset
        A MOABB dataset or its name, or a file or folder of recordings.
    like : mne.Epochs, shape (n_trials, n_channels, n_times)
        The subject's trials, with event names such as "left_hand". Pass all of them, including
        test trials: only their format is used, and donors who have copies of them are left out.
    subjects : str | list | None
        The donors to read. None reads the first 10 of a MOABB dataset, and everyone in a folder.
    verbose : bool
        Whether to say how much may be downloaded, and to show progress.
    cue : float | None
        The time of the cue in `like`, as for :class:`SimulatedERD`.
    **data
        Further keys of a study's ``[data]``, such as ``events`` or ``pattern``, for the source.

    Returns
    -------
    mne.EpochsArray, shape (n_donor_trials, n_channels, n_times)
        In volts. The metadata has "subject" and "session".

    See Also
    --------
    SubjectTransfer : The transform that takes them.
    SimulatedERD : Needs no donors.

    Examples
    --------
    >>> own = simulate_epochs(1, n_trials=20)
    >>> donors = load_donors("simulated", like=own, subjects="2-4", verbose=False)
    >>> donors.get_data().shape
    (720, 9, 500)
    """
    if not isinstance(like, mne.BaseEpochs | Trials):
        raise TypeError(
            "like must be the subject's Epochs, which give the channels, the rate and the classes, "
            f"got {type(like).__name__}."
        )
    target = check_trials(like, name="like")
    tmin = start_after_cue(target.tmin, target.info, cue, "load_donors")
    Electrodes.of(target.info).announce()
    is_name = isinstance(source, str | Path)
    settings = {"dataset": str(source) if is_name else source.code, "subjects": subjects, **data}
    dataset = None if is_name else source
    donors = DonorSource(validate(Data, settings), replace(target, tmin=tmin), dataset)
    if verbose and (download := donors.download_notice()):
        print(download, file=sys.stderr)
    by_donor = {}
    with progress_bar("Loading donors", len(donors.subjects), "subject", verbose) as bar:
        for name in donors.subjects:
            if (trials := donors.load(name)) is not None:
                by_donor[name] = trials
            bar.update()
    kept = other_people(donors, by_donor, target.X, "the subject")
    for notice in donors.notices:
        warnings.warn(notice, stacklevel=2)
    epochs = as_epochs({name: by_donor[name] for name in kept}, 0.0, donors.notes, None)
    # A stated cue puts the donors' at 0. A resampled start can lie between two samples.
    start = (target.tmin or 0.0) if cue is None else tmin
    if cue is not None:
        timed_from_cue(epochs.info, start)
    return epochs.shift_time(start)
