"""The container of trials, and their validation at the public entry points."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from torch.utils.data import Dataset

from .arguments import check_number
from .cache import WorkCache
from .channels import channel_order
from .electrodes import Electrodes
from .labels import check_labels, check_subjects, to_numpy
from .names import find_class, is_name
from .timing import guess_cue, same_rate
from .torch_datasets import LazyTrials, dataset_metadata, scan_dataset

_PER_TRIAL = ("X", "y", "subjects", "windows", "event_names", "sessions")


@dataclass(frozen=True)
class Trials:
    """Validated trials and their metadata. Internal code passes them on without checking again.

    Attributes
    ----------
    X : ndarray, shape (n_trials, n_channels, n_times)
        The signal.
    y, subjects, sessions : ndarray, shape (n_trials,) | None
        Each trial's label, subject and session.
    info : mne.Info | None
        The channels, the sampling rate and the pass band.
    windows : ndarray, shape (n_trials, 3) | None
        braindecode's (number in trial, start, stop) of each row.
    event_names : ndarray, shape (n_trials,) | None
        The name of each trial's event, whatever `y` is.
    tmin : float | None
        The time of the first sample in seconds, on the same axis as `cue`.
    unit : float | None
        The factor that converts `X` to the scale of a model's input, normally microvolts. It is None
        for a user's trials. It is set for trials that this package has read or preprocessed, whose
        unit and pass band are therefore never inferred from the values.
    target : str | None
        The subject who is to be decoded, if there are several.
    cache : WorkCache
        Results that other fits have computed from exactly these trials.
    """

    X: np.ndarray
    y: np.ndarray | None = None
    info: mne.Info | None = None
    subjects: np.ndarray | None = None
    windows: np.ndarray | None = None
    event_names: np.ndarray | None = None
    tmin: float | None = None
    sessions: np.ndarray | None = None
    unit: float | None = None
    target: str | None = None
    cache: WorkCache = field(default_factory=WorkCache)

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> "Trials":
        rows = rows[0] if isinstance(rows, tuple) else rows  # scikit-learn passes (rows, ...).
        taken = {name: getattr(self, name)[rows] for name in self._columns()}
        return replace(self, cache=WorkCache(), **taken)

    def join(self, *others: "Trials") -> "Trials":
        """Append trials that have the same format."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in (self, *others)])
            for name in self._columns()
        }
        return replace(self, cache=WorkCache(), **joined)

    def _columns(self) -> list[str]:
        return [name for name in _PER_TRIAL if getattr(self, name) is not None]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.X.shape

    @property
    def cue(self) -> float:
        """The time of the cue, on the axis of `tmin`."""
        return guess_cue(self.tmin, self.info)

    @property
    def is_target(self) -> np.ndarray:
        """Whether each trial belongs to the subject who is to be decoded."""
        return np.asarray(self.subjects) == self.target

    @property
    def ch_names(self) -> list[str] | None:
        return None if self.info is None else list(self.info["ch_names"])

    @property
    def electrodes(self) -> Electrodes | None:
        return None if self.info is None else Electrodes.of(self.info)

    @property
    def sfreq(self) -> float | None:
        return None if self.info is None else float(self.info["sfreq"])

    @property
    def class_names(self) -> dict[Any, str] | None:
        """Map each label to the event name of its trials, if the two correspond one to one."""
        if self.y is None or self.event_names is None or np.ndim(self.y) != 1:
            return None
        pairs = set(zip(self.y.tolist(), self.event_names.tolist(), strict=True))
        names = dict(pairs)
        return names if len(pairs) == len(names) == len(set(names.values())) else None

    @property
    def labels(self) -> np.ndarray:
        """The labels. Raises an error if there are none."""
        if self.y is None:
            raise ValueError("y is required: give one label for each trial.")
        return self.y


def check_trials(
    X: Any,
    y: Any = None,
    *,
    subjects: Any = None,
    info: mne.Info | None = None,
    name: str = "X",
    y_name: str = "y",
    may_be_lazy: bool = False,
    any_targets: bool = False,
    may_have_nan: bool = False,
) -> Trials:
    """Read trials from an array, a tensor, Epochs or a dataset, and refuse bad ones.

    Labels and subjects that are given win over those that Epochs or a dataset carry. `info`
    describes trials that carry none. With `may_be_lazy`, the trials of a dataset that is on disk
    or may be random come back as `LazyTrials`. With `any_targets`, `y` is left unchecked.
    `Trials` have been validated already, and are passed through.
    """
    if isinstance(X, Trials):
        given = {"y": y, "subjects": subjects, "info": X.info or info}
        return replace(X, **{key: value for key, value in given.items() if value is not None})
    if isinstance(X, mne.io.BaseRaw):
        raise ValueError(
            f"{name} is a continuous recording. Cut it into trials first, with mne.Epochs or, if it "
            "has no cues, with mne.make_fixed_length_epochs."
        )
    trials = _unpack(X, name, may_be_lazy)
    data = trials.X
    if len(data.shape) != 3 or 0 in data.shape:
        raise ValueError(
            f"{name} must have shape (n_trials, n_channels, n_times), with at least one of each, "
            f"got {data.shape}."
        )
    info = trials.info or info
    if info is not None and info["nchan"] - len(info["bads"]) == data.shape[1] != info["nchan"]:
        # MNE-LSL leaves bad channels out of a stream's data, but not out of its info.
        info = mne.pick_info(info, mne.pick_channels(info["ch_names"], [], info["bads"]))
    if info is not None and info["nchan"] != data.shape[1]:
        raise ValueError(f"info has {info['nchan']} channels, but {name} has {data.shape[1]}.")
    if not isinstance(data, LazyTrials) and not may_have_nan:
        check_finite(data, info and info["ch_names"], name)
    y = trials.y if y is None else y
    subjects = trials.subjects if subjects is None else subjects
    return replace(
        trials,
        y=y if y is None or any_targets else check_labels(y, len(data), y_name),
        subjects=None if subjects is None else check_subjects(subjects, len(data)),
        info=info,
    )


def with_info(trials: Trials, sfreq: float | None, ch_names: Sequence[str] | None) -> Trials:
    """Describe an array by an estimator's settings `sfreq` and `ch_names`."""
    if trials.info is not None:
        return trials
    if sfreq is None:
        raise ValueError(
            "An array needs its sampling rate. Pass Epochs, or set the estimator's sfreq and "
            "ch_names. Decoder also takes fit(X, y, info=…). In MOABB's evaluations, set "
            "return_epochs=True and mne_labels=True."
        )
    check_number("sfreq", sfreq, 1)
    if ch_names is not None and len(ch_names) != trials.shape[1]:
        raise ValueError(
            f"ch_names has {len(ch_names)} names, but X has {trials.shape[1]} channels."
        )
    names = trials.shape[1] if ch_names is None else list(ch_names)
    return replace(trials, info=mne.create_info(names, float(sfreq), "eeg"))


def event_names_of(y: np.ndarray, class_names: Mapping[Any, str] | None) -> np.ndarray | None:
    """Return the name of each label's class; None unless all have one."""
    names = [(class_names or {}).get(label) for label in y.tolist()]
    return None if None in names else np.array(names)


def check_finite(X: np.ndarray, ch_names: Sequence[str] | None = None, name: str = "X") -> None:
    """Refuse NaN and infinity, naming the first trial and channel that hold one."""
    bad = ~np.isfinite(X).all(axis=2)
    if bad.any():
        trial, channel = np.argwhere(bad)[0]
        kind = "NaN" if np.isnan(X[trial, channel]).any() else "infinity"
        raise ValueError(
            f"{name} has {kind} in {bad.any(axis=1).sum()} of {len(X)} trials, first in trial "
            f"{trial}, channel {ch_names[channel] if ch_names else channel}. "
            "Drop or repair those trials."
        )


def match_channels(
    trials: Trials, n_channels: int, ch_names: Sequence[str] | None, name: str = "X"
) -> np.ndarray:
    """Return the trials with their channels in the order seen at fit."""
    order = channel_order(trials.X.shape[1], trials.ch_names, n_channels, ch_names, name)
    return trials.X if order is None else trials.X[:, order]


def relabel_by_name(trials: Trials, known: Mapping[Any, str] | None, name: str = "X") -> Trials:
    """Map labels to those of fit by event name, if the event codes differ."""
    own = trials.class_names
    if not known or not own or not all(map(is_name, [*known.values(), *own.values()])):
        return trials
    label_of = {event: label for label, event in known.items()}
    found = {label: find_class(event, list(label_of)) for label, event in own.items()}
    new = {label: label_of[event] for label, event in found.items() if event is not None}
    if len(new) < len(own) or all(old == label for old, label in new.items()):
        return trials
    if not any(map(is_name, new)):
        warnings.warn(
            f"{name} numbers its classes as {own}, but fit had {dict(known)}. They are matched by "
            "name, and predictions keep the labels of fit.",
            stacklevel=3,
        )
    return replace(trials, y=np.array([new[label] for label in trials.labels.tolist()]))


def _unpack(X: Any, name: str, may_be_lazy: bool) -> Trials:
    if isinstance(X, mne.BaseEpochs):
        return _from_epochs([X], name)
    # scikit-learn's splitters turn Epochs into a list of one-trial Epochs.
    if isinstance(X, list | tuple) and X and isinstance(X[0], mne.BaseEpochs):
        return _from_epochs(X, name)
    # They turn a dataset into a list of its items.
    first = X[0] if isinstance(X, list) and X else None
    is_items = isinstance(first, tuple) and len(first) > 0 and np.ndim(first[0]) == 2
    if isinstance(X, Dataset) or is_items:
        return _from_dataset(X, name, may_be_lazy)
    return Trials(_to_float(X, name))


def _to_float(X: Any, name: str) -> np.ndarray:
    try:
        data = to_numpy(X)
    except ValueError:
        raise ValueError(f"The trials of {name} differ in shape; crop them to one.") from None
    if data.dtype.kind not in "fiu":
        raise TypeError(
            f"{name} must be an array or tensor of real numbers, mne.Epochs or a dataset, "
            f"got {type(X).__name__} of {data.dtype}."
        )
    return data if data.dtype == np.float64 else data.astype(np.float32, copy=False)


def eeg_picks(info: mne.Info) -> list[int]:
    """Return the indices of the EEG channels, or of all channels if none is typed as EEG."""
    eeg = [i for i, kind in enumerate(info.get_channel_types()) if kind == "eeg"]
    return eeg or list(range(info["nchan"]))


def _from_epochs(parts: Sequence[mne.BaseEpochs], name: str) -> Trials:
    if any(part.ch_names != parts[0].ch_names for part in parts):
        raise ValueError(f"The Epochs in {name} differ in their channels.")
    if not all(same_rate(part.info["sfreq"], parts[0].info["sfreq"]) for part in parts):
        raise ValueError(f"The Epochs in {name} differ in their rate; resample them to one.")
    picks = eeg_picks(parts[0].info)
    data = np.concatenate([part.get_data(picks=picks, verbose="error") for part in parts])
    labels = []
    for part in parts:
        name_of = {code: event for event, code in part.event_id.items()}
        labels += [name_of[code] for code in part.events[:, 2]]
    subjects, sessions = (_metadata_column(parts, key) for key in ("subject", "session"))
    info, names = mne.pick_info(parts[0].info, picks), np.array(labels)
    starts_alike = np.ptp([part.tmin for part in parts]) < 1 / info["sfreq"]
    tmin = parts[0].tmin if starts_alike else None
    return Trials(data, names, info, subjects, None, names, tmin, sessions)


def _metadata_column(parts: Sequence[mne.BaseEpochs], key: str) -> np.ndarray | None:
    if any(part.metadata is None or key not in part.metadata for part in parts):
        return None
    return np.concatenate([part.metadata[key].to_numpy() for part in parts])


def _from_dataset(dataset: Any, name: str, may_be_lazy: bool) -> Trials:
    X, y, windows = scan_dataset(dataset, name, may_be_lazy)
    data: Any = X if isinstance(X, LazyTrials) else _to_float(X, name)
    trials = Trials(data, y, windows=windows, **dataset_metadata(dataset, y))
    describes_them = trials.info is not None and data.shape[1:2] == (trials.info["nchan"],)
    return trials if describes_them else replace(trials, info=None)
