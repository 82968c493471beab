"""Arrays with labels in NumPy's and MATLAB's files, and folders of one array a trial."""

import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from ..._core.arguments import match_name, spelling
from ..settings import Data
from .delimited import LABEL_WORDS
from .recording import (
    NotARecordingError,
    Recording,
    check_size,
    labelled_trials,
    numbered_channels,
    spans,
)

_AXES = ("trials", "channels", "times")
_RATE = re.compile(r"fs|sfreq|srate|sr|fsample|sampl(e|ing)(rate|freq|frequency)")
_GROUPS = {"subjects": r"(subject|participant)s?(ids?)?", "sessions": r"sessions?(ids?)?"}
_NO_LABELS = re.compile(
    r"subject|participant|session|run|block|arti?e?fact|reject|bad|ch(an|_|names)"
)

Variables = Mapping[str, np.ndarray]


def read_arrays(path: Path, data: Data) -> Recording:
    """Read a .npz or .mat file, or a .npy file with the others of its folder."""
    if path.suffix.casefold() != ".npy":
        return _from_variables(*variables_of(path), data)
    beside = {other.stem: load_npy(other) for other in sorted(path.parent.glob("*.npy"))}
    others = {name: values for name, values in beside.items() if values.ndim < 2}
    return _from_variables({**others, path.stem: load_npy(path)}, [], data)


def read_class_folders(paths: Sequence[Path], data: Data) -> Recording:
    """Read files that hold one trial each, in folders that are named for the classes."""
    trials = [_single_trial(path, data) for path in paths]
    for path, trial in zip(paths, trials, strict=True):
        if len(trial) != len(trials[0]):
            raise ValueError(f"{path} has {len(trial)} channels, and {paths[0]} {len(trials[0])}.")
    lengths, notes = np.array([trial.shape[1] for trial in trials]), []
    is_kept = lengths >= 0.9 * np.median(lengths)
    n_times = lengths[is_kept].min()
    if not is_kept.all():
        notes.append(
            f"{(~is_kept).sum()} short trial(s), first {paths[int(is_kept.argmin())].name}, are left out."
        )
    if lengths.max() > n_times:
        notes.append(f"Trials are cut to the shortest, of {n_times} samples.")
    rows = np.flatnonzero(is_kept).tolist()
    X = np.stack([trials[row][:, :n_times] for row in rows])
    notes.append(
        f"Each file is taken as a trial of {len(X[0])} channels, in the order of the names."
    )
    markers = labelled_trials([paths[row].parent.name for row in rows])
    return Recording(X, None, numbered_channels(X.shape[1]), markers, notes)


def load_npy(path: Path) -> np.ndarray:
    """Map an array without reading it, or running anything that it holds."""
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error) and "Python objects" not in str(error):
            raise
        raise ValueError(
            f"{path.name} holds pickled objects, which are never read. Save plain arrays."
        ) from None


def variables_of(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the arrays of a .npz or .mat file, and the names of those that are pickled."""
    if path.suffix.casefold() == ".mat":
        return dict(_flatten(read_mat(str(path)))), []
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
    arrays, pickled = {}, []
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            try:
                arrays[name] = np.squeeze(file[name]) if np.ndim(file[name]) < 3 else file[name]
            except ValueError:
                pickled.append(name)
    return arrays, pickled


def _flatten(structure: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in structure.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                values = np.asarray(value)
            except ValueError:  # cells of unequal shapes
                continue
            if not values.dtype.hasobject:
                yield prefix + name, values


def _single_trial(path: Path, data: Data) -> np.ndarray:
    trial = np.squeeze(load_npy(path))
    if trial.ndim not in (1, 2) or trial.dtype.kind not in "fiu":
        raise ValueError(
            f"{path} is not one trial of channels and samples, but has the shape {trial.shape}."
        )
    return np.array(_channels_first(np.atleast_2d(trial), data))


def _channels_first(X: np.ndarray, data: Data) -> np.ndarray:
    if data.axes:
        return X.transpose(_given_order(data.axes, _AXES[1:]))
    return X if X.shape[0] <= X.shape[1] else X.T


def _given_order(axes: Sequence[str], wanted: Sequence[str]) -> list[int]:
    given = [match_name("axis", axis, wanted) for axis in axes]
    if sorted(given) != sorted(wanted):
        raise ValueError(f"data.axes must name each of {', '.join(wanted)} once.")
    return [given.index(axis) for axis in wanted]


def _last_word(name: str) -> str:
    return spelling(name.rpartition(".")[2])


def _from_variables(variables: Variables, pickled: list[str], data: Data) -> Recording:
    unread = (
        f" Its {', '.join(pickled)} are pickled, and never read; save plain arrays."
        if pickled
        else ""
    )
    signal = _choose_signal(variables, data, unread)
    X, notes = variables[signal], list[str]()
    X = _channels_first(X, data) if X.ndim == 2 else X
    others = {name: values for name, values in variables.items() if name != signal}
    label, y = _choose_labels(others, X.shape if X.ndim == 3 else X.shape[1:], data, unread)
    rates = [
        v
        for n, v in others.items()
        if v.size == 1 and v.dtype.kind in "fiu" and _RATE.fullmatch(_last_word(n))
    ]
    sfreq = float(rates[0].item()) if rates else None
    if X.ndim == 3:
        X = X.transpose(
            _given_order(data.axes, _AXES) if data.axes else _guess_order(X.shape, len(y))
        )
        if len(X) != len(y):
            raise ValueError(f"{signal} has {len(X)} trials, but {label} {len(y)} labels.")
    shape = " × ".join(f"{n} {axis}" for n, axis in zip(X.shape, _AXES[-X.ndim :], strict=True))
    notes.append(
        f"{signal} is read as {shape}, with the labels in {label} (data.signal, data.axes, data.labels)."
    )
    names = [
        v
        for n, v in others.items()
        if v.dtype.kind in "US" and v.shape == X.shape[-2:-1] and n != label
    ]
    is_named = len(names) == 1 and len(set(names[0].tolist())) == len(names[0])
    ch_names = (
        [name.strip() for name in names[0].astype(str)]
        if is_named
        else numbered_channels(X.shape[-2])
    )
    groups = {
        key: values.astype(str)
        for key, pattern in _GROUPS.items()
        for name, values in others.items()
        if re.fullmatch(pattern, _last_word(name)) and values.shape == y.shape
    }
    if X.ndim == 2 and any(len(np.unique(values)) > 1 for values in groups.values()):
        raise ValueError(
            "it holds several subjects or sessions. Save a file for each, and use --pattern."
        )
    if X.ndim == 2:
        return Recording(X, sfreq, ch_names, spans(y), notes)
    subjects, sessions = groups.get("subjects"), groups.get("sessions")
    return Recording(
        X, sfreq, ch_names, labelled_trials(y), notes, subjects=subjects, sessions=sessions
    )


def _choose_signal(variables: Variables, data: Data, unread: str) -> str:
    numeric = {n: v for n, v in variables.items() if v.dtype.kind in "fiu" and v.ndim in (2, 3)}
    if data.signal:
        return match_name("array of two or three dimensions", data.signal, numeric)
    large = [
        n for n, v in numeric.items() if max(v.shape) >= 32 and len(np.unique(v.flat[:4096])) > 2
    ]
    large = [name for name in large if numeric[name].size >= 1000]
    found = [name for name in large if numeric[name].ndim == 3] or large
    if not found:
        raise NotARecordingError(f"none of its variables is a signal.{unread}")
    return _only(found, "signal")


def _choose_labels(
    others: Variables, lengths: Sequence[int], data: Data, unread: str
) -> tuple[str, np.ndarray]:
    vectors = {name: _as_vector(values) for name, values in others.items()}
    fitting = {n: v for n, v in vectors.items() if v.ndim == 1 and len(v) in lengths}
    if data.labels:
        name = match_name("variable with a label for each trial", data.labels, fitting)
        return name, fitting[name]
    likely = [
        n
        for n, v in fitting.items()
        if _could_be_classes(v) and not _NO_LABELS.match(_last_word(n))
    ]
    varying = [name for name in likely if len(np.unique(fitting[name])) > 1]
    named = [name for name in likely if LABEL_WORDS.search(name.rpartition(".")[2])]
    found = [name for name in varying if name in named] or varying or named
    if not found:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in others.items()) or "none"
        raise ValueError(
            f"no variable has a label for each trial. Its other variables: {shapes}.{unread}"
        )
    name = _only(found, "labels")
    return name, fitting[name]


def _as_vector(values: np.ndarray) -> np.ndarray:
    """Read a column, a row or one-hot rows as one label a trial."""
    values = np.squeeze(values)
    is_binary = values.ndim == 2 and values.dtype.kind in "fiub" and np.isin(values, (0, 1)).all()
    return values.argmax(axis=1) if is_binary and (values.sum(axis=1) == 1).all() else values


def _could_be_classes(values: np.ndarray) -> bool:
    is_whole = values.dtype.kind in "iubUS" or (
        values.dtype.kind == "f" and not np.nansum(values % 1)
    )
    return is_whole and len(np.unique(values)) <= len(values) / 2


def _only(names: list[str], key: str) -> str:
    if len(names) > 1:
        raise ValueError(
            f"any of the variables {', '.join(names)} could be the {key}. "
            f"Choose one, as in --set \"data.{key}='{names[0]}'\"."
        )
    return names[0]


def _guess_order(shape: Sequence[int], n_labels: int) -> list[int]:
    """Take the axis that has a label each for the trials, and the longer other one for time."""
    trials = [axis for axis in range(3) if shape[axis] == n_labels]
    rest = sorted((axis for axis in range(3) if axis != trials[0]), key=lambda axis: shape[axis])
    if len(trials) > 1 or shape[rest[0]] == shape[rest[1]]:
        raise ValueError(
            f"the axes of its signal, of shape {tuple(shape)}, cannot be told apart. Give their "
            "order, as in --set \"data.axes='trials,channels,times'\"."
        )
    return [trials[0], *rest]
