"""Read signals from NumPy and MATLAB files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._core.arguments import match_name, spelling
from ..._core.channels import is_standard
from ..settings import Data
from .labels import (
    LabelsNotFoundError,
    choose_labels,
    flag_names,
    has_labels,
    is_event_table,
    label_continuous,
)
from .recording import (
    NotARecordingError,
    Recording,
    labelled_trials,
    numbered_channels,
    sole_candidate,
)
from .variables import Variables, last_word, name_lists, name_parts, read_variables

_AXES = ("trials", "channels", "times")
_RATE = re.compile(r"(fs|sfreq|srate|sr|fsample|sampl(e|ing)(rate|freq|frequency))")
_GROUP = re.compile(r"(subject|participant|(?P<session>session))s?(ids?)?")
_FEATURES = re.compile(r"feat|psd|power|cov(?!er)|csp|spectr|weight|embed")

# The variables that belong to each signal. Those that belong to none are under None.
_BySignal = dict[str | None, dict[str, np.ndarray]]


def read_arrays(path: Path, data: Data, external: Variables) -> list[Recording]:
    """Read each signal of a file, with its labels from the file or from the `external` arrays."""
    internal, pickled = read_variables(path)
    pickle_note = f" Pickled variables ({', '.join(pickled)}) are never loaded. Save plain arrays."
    pickle_note = pickle_note if pickled else ""
    if not (signals := signal_names(internal)):
        raise NotARecordingError(f"none of its variables is a signal.{pickle_note}")
    external = {f"labels.{n}" if n in internal else n: values for n, values in external.items()}
    others = {name: v for name, v in {**external, **internal}.items() if name not in signals}
    by_signal = _group_by_signal(signals, others)
    chosen = _choose_signals(path, {name: internal[name] for name in signals}, by_signal, data)
    skipped = ", ".join(name for name in signals if name not in chosen)
    metadata = {name: v for name, v in by_signal[None].items() if not has_labels({name: v})}
    recordings = []
    for signal in chosen:
        # Labels whose name matches no signal are used only if there is a single signal.
        related = labels = by_signal[None] | by_signal[signal]
        if len(chosen) > 1 or (has_labels(by_signal[signal]) and not data.labels):
            labels = metadata | by_signal[signal]
        recording = _recording(path, signal, internal[signal], labels, related, data)
        recording.missing_labels += pickle_note if recording.missing_labels else ""
        recording.session = _session(signal) if len(chosen) > 1 else ""
        if skipped:
            recording.notes.append(f"Not read: {skipped} (data.signal selects the variable).")
        recordings.append(recording)
    return recordings


def signal_names(variables: Variables) -> list[str]:
    """List the arrays that could be EEG."""
    is_alone = len(variables) == 1
    return [name for name, values in variables.items() if _is_signal(values, is_alone)]


def _is_signal(values: np.ndarray, is_alone: bool) -> bool:
    if values.dtype.kind not in "fiu" or not 1 <= values.ndim <= 3 or max(values.shape) < 32:
        return False
    sample = values.flat[:: max(1, values.size // 4096) | 1]
    if values.ndim == 1:  # a single-channel trial, unless it holds labels or onsets
        return is_alone and len(np.unique(sample)) > 24 and bool((sample[1:] < sample[:-1]).any())
    is_large = is_alone or values.size >= 1000
    return is_large and len(np.unique(sample)) > 2 and not is_event_table(values)


def _group_by_signal(signals: list[str], others: Variables) -> _BySignal:
    """Match y_test to x_test, and data.0.y to data.0.X. Unmatched arrays are listed under None."""
    parts = {signal: name_parts(signal) for signal in signals}
    by_signal: _BySignal = {name: {} for name in (None, *signals)}
    for name, values in others.items():
        words = name_parts(name)
        matching = [signal for signal in signals if parts[signal] <= words]
        n_words = max((len(parts[signal]) for signal in matching), default=0)
        owners = [signal for signal in matching if len(parts[signal]) == n_words]
        # A signal with no distinguishing words, such as X, takes y and shares fs.
        is_owned = len(owners) == 1 and (n_words or has_labels({name: values}))
        by_signal[owners[0] if is_owned else None][name] = values
    return by_signal


def _choose_signals(path: Path, signals: Variables, by_signal: _BySignal, data: Data) -> list[str]:
    if data.signal:
        if named := [n for n in signals if spelling(data.signal) in (spelling(n), last_word(n))]:
            return named
        if path.suffix.casefold() == ".npy":
            raise NotARecordingError(f"data.signal selects another array, {data.signal}.")
        return [match_name("array of two or three dimensions", data.signal, signals)]
    if not (candidates := [name for name in signals if not _FEATURES.match(last_word(name))]):
        raise NotARecordingError(
            f"the names of its arrays ({', '.join(signals)}) suggest derived data, not EEG."
        )
    labelled = [name for name in candidates if has_labels(by_signal[name])]
    candidates = [name for name in candidates if signals[name].ndim == 3] or candidates
    if len(candidates) > 1 and not labelled and has_labels(by_signal[None]):
        sole_candidate(candidates, "signal")
    return candidates


def _session(signal: str) -> str:
    """Derive the session from a name such as x_train. The elements of a cell array share one."""
    words = re.sub(r"\.\d+(?=\.|$)", "", signal)
    return "".join(sorted(name_parts(words), key=lambda word: (word[0].isdigit(), word)))


def _recording(
    path: Path, signal: str, X: np.ndarray, labels: Variables, related: Variables, data: Data
) -> Recording:
    """Build a recording from the array `X`, of one to three dimensions in any order.

    `labels` are the variables that may label it, and `related` those that may describe it.
    """
    recording = Recording(X, _stated_rate(related, signal), [], [])
    is_matlab, label = path.suffix.casefold() == ".mat", None
    try:
        if X.ndim < 3:
            recording.X = _channels_first(np.atleast_2d(X), data)
            label = label_continuous(recording, labels, data, origin=int(is_matlab))
        else:
            label, y = choose_labels(labels, X.shape, data)
            recording.X, recording.markers = _trials_first(X, len(y), data), labelled_trials(y)
            if len(recording.X) != len(y):
                raise ValueError(
                    f"{signal} has {len(recording.X)} trials, but {label} has {len(y)} labels."
                )
    except LabelsNotFoundError as error:
        recording.missing_labels = str(error)
        recording.X = recording.X if X.ndim < 3 else _unlabelled_trials(X, is_matlab, data)
    axes = zip(recording.X.shape, _AXES[-recording.X.ndim :], strict=True)
    shape = " × ".join(f"{n} {axis}" for n, axis in axes)
    source = f", with the labels in {label}" if label else ""
    recording.notes.append(
        f"{signal} is read as {shape}{source} (data.signal, data.axes and data.labels override this)."
    )
    recording.ch_names = _channel_names(related, recording.X.shape[-2], label)
    recording.excluded = dict.fromkeys(_flagged_bad(related, recording.ch_names), "bad")
    _find_subjects_and_sessions(recording, related)
    return recording


def _stated_rate(variables: Variables, signal: str) -> float | None:
    """Return the last variable that states the rate, such as nfo.fs, or fs_test beside x_test."""
    for name, values in reversed(list(variables.items())):
        spellings = last_word(name), "".join(sorted(name_parts(name) - name_parts(signal)))
        if values.size == 1 and values.dtype.kind in "fiu" and any(map(_RATE.fullmatch, spellings)):
            return float(values.item())
    return None


def _channel_names(variables: Variables, n_channels: int, label: str | None) -> list[str]:
    excluded = (label, flag_names(variables, n_channels))
    texts = [variables[name] for name in name_lists(variables, n_channels) if name not in excluded]
    lists = [[name.strip() for name in v.astype(str)] for v in texts if len(set(v)) == n_channels]
    lists = [names for names in lists if any(map(is_standard, names))] or lists
    return lists[0] if len(lists) == 1 else numbered_channels(n_channels)


def _flagged_bad(variables: Variables, ch_names: list[str]) -> list[str]:
    """List the channels that a file marks as bad: by name, by a mask, or by a row of flags."""
    bads: list[str] = []
    for name, values in variables.items():
        row_names = np.ravel(variables.get(f"{name}name", [])).astype(str)
        flags = [flag.strip().casefold() for flag in row_names]
        if "chan" in last_word(name) and "bad" in flags and values.ndim == 2:
            values = (values if len(values) == len(flags) else values.T)[flags.index("bad")]
        elif not re.fullmatch(r"bads|badch.*", last_word(name)):
            continue
        if values.dtype.kind == "U":
            bads += np.char.strip(np.ravel(values)).tolist()
        elif values.shape == (len(ch_names),):
            bads += np.array(ch_names)[values == 1].tolist()
    return bads


def _find_subjects_and_sessions(recording: Recording, variables: Variables) -> None:
    length = recording.X.shape[-1 if recording.is_continuous else 0]
    groups = {}
    for name, values in variables.items():
        if values.shape == (length,) and (match := _GROUP.fullmatch(last_word(name))):
            groups["sessions" if match["session"] else "subjects"] = values.astype(str)
    if not recording.is_continuous:
        recording.subjects, recording.sessions = groups.get("subjects"), groups.get("sessions")
    elif any(len(np.unique(values)) > 1 for values in groups.values()):
        raise ValueError(
            "it contains several subjects or sessions. Save one file for each, and use --pattern."
        )


def _channels_first(X: np.ndarray, data: Data) -> np.ndarray:
    """Transpose a continuous signal to (n_channels, n_times). By default, time is the longer axis."""
    if data.axes and len(data.axes) != 3:
        return X.transpose(_given_order(data.axes, _AXES[1:]))
    return X if X.shape[0] <= X.shape[1] else X.T


def _trials_first(X: np.ndarray, n_labels: int, data: Data) -> np.ndarray:
    """Transpose labelled trials to (n_trials, n_channels, n_times).

    By default, the trial axis is the one of length `n_labels`, and time is the longer of the
    others.
    """
    if data.axes:
        return X.transpose(_given_order(data.axes, _AXES))
    trials = [axis for axis in range(3) if X.shape[axis] == n_labels]
    rest = sorted((axis for axis in range(3) if axis != trials[0]), key=X.shape.__getitem__)
    if len(trials) > 1 or X.shape[rest[0]] == X.shape[rest[1]]:
        raise ValueError(
            f"the axes of its signal, of shape {X.shape}, are ambiguous. Give their "
            "order, as in --set \"data.axes='trials,channels,times'\"."
        )
    return X.transpose(trials[0], *rest)


def _unlabelled_trials(X: np.ndarray, is_matlab: bool, data: Data) -> np.ndarray:
    """Transpose unlabelled trials to (n_trials, n_channels, n_times).

    By default, time is the longest axis. Channels are assumed to precede trials if time is the
    first axis, or if it is the middle axis of a MATLAB array.
    """
    if data.axes and len(data.axes) == 3:
        return X.transpose(_given_order(data.axes, _AXES))
    time = int(np.argmax(X.shape))
    rest = [axis for axis in range(3) if axis != time]
    are_last = time != 2 and (is_matlab or time == 0)
    return X.transpose(*(rest[::-1] if are_last else rest), time)


def _given_order(axes: Sequence[str], wanted: Sequence[str]) -> list[int]:
    given = [match_name("axis", axis, wanted) for axis in axes]
    if sorted(given) != sorted(wanted):
        raise ValueError(f"data.axes must name each of {', '.join(wanted)} once.")
    return [given.index(axis) for axis in wanted]
