"""Find the labels of trials, and the names of their classes, among a file's variables."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ..._core.arguments import match_name, spelling
from ..._core.names import class_of_cue, is_name
from ..settings import Data
from .delimited import LABEL_WORDS
from .recording import Marker, Recording, marker_name, sole_candidate, spans
from .variables import Variables, last_word, name_lists

_FLAG_WORDS = re.compile("attribute|class|cond|flag|event")
_CLASS_WORDS = re.compile(f"{_FLAG_WORDS.pattern}|task|target|^label(name|map|dict)")
_CLASS_MAPPING = re.compile(
    r".*(class|cond|condition|event|task|target|label)(e?s)?(id|code|name|map|mapping|dict|label|type)?s?"
)
_SETTINGS = re.compile(r"(^|\.)(param(eter)?s?|settings?|config|cfg|options?)\.", re.IGNORECASE)
_NOT_LABELS = re.compile(
    r"subject|participant|session|run|block|arti?e?fact|reject|remove|bad|dur|ch(an|_|names)|"
    r"(fs|sfreq|srate)$"
)
_LABEL_NAME = re.compile(f"{LABEL_WORDS.pattern}|^y[_0-9]|_y$", re.IGNORECASE)
_IS_TIME = re.compile(r"time|onset|sec|ms$")
_IS_END = re.compile(r"end|stop|offset|finish")
_SECONDS_BETWEEN_CUES = (0.9, 120)


def with_class_names(y: np.ndarray, variables: Variables, data: Data) -> np.ndarray:
    """Replace codes with their names, if the file has those and `data.events` uses no codes."""
    labels = list(map(marker_name, y))
    codes = set(labels) - {"nan"}
    uses_codes = any(not is_name(event.rpartition("=")[2]) for event in data.events or ())
    are_named = any(is_name(code) or class_of_cue(code) for code in codes)
    if uses_codes or are_named or not 1 < len(codes) <= len(y) / 2:
        return y
    for names in _class_name_mappings(variables, sorted(codes, key=int)):
        if codes <= set(names) and all(is_name(names[code]) and names[code] for code in codes):
            return np.array([names.get(label, label) for label in labels])
    return y


def _class_name_mappings(variables: Variables, codes: list[str]) -> Iterator[dict[str, str]]:
    """Yield each candidate mapping from codes to class names, the explicit mappings first."""
    variables = {name: values for name, values in variables.items() if not _SETTINGS.search(name)}
    related = {n: v for n, v in variables.items() if _CLASS_WORDS.search(last_word(n))}
    texts = [np.char.strip(v.astype(str)) for v in related.values() if v.dtype.kind in "US"]
    lists = [text.tolist() for text in texts if text.ndim == 1 and len(set(text)) == len(text)]
    # A structure such as event_id.left = 1
    yield {
        marker_name(values.item()): name.rpartition(".")[2]
        for name, values in variables.items()
        if values.size == 1 and _CLASS_MAPPING.fullmatch(last_word(name.rpartition(".")[0]))
    }
    # Rows of a code and a name
    for table in (side for text in texts if text.ndim == 2 for side in (text, text.T)):
        if table.shape[1] == 2:
            yield from (dict(rows.tolist()) for rows in (table, table[:, ::-1]))
    if len(lists) != 1:
        return
    (names,) = lists
    # A list of codes beside the list of names
    for name, values in variables.items():
        if values.shape == (len(names),) and (name in related or "code" in last_word(name)):
            yield dict(zip(map(marker_name, values), names, strict=True))
    # The list of names alone, in the order of the codes
    if len(names) == len(codes):
        yield dict(zip(codes, names, strict=True))
    elif codes[0] == "0" or codes[-1] == str(len(names)):  # Otherwise the origin is ambiguous.
        yield {str(n): name for n, name in enumerate(names, start=codes[0] != "0")}


class LabelsNotFoundError(ValueError):
    """No variable or column contains the labels of a signal."""


def label_vectors(variables: Variables) -> dict[str, np.ndarray]:
    """Return the arrays that are, or can be read as, one value for each trial or sample."""
    vectors: dict[str, np.ndarray] = {}
    for name, values in variables.items():
        values = np.squeeze(values)
        if is_event_table(values):
            codes = _code_column(values)
            # Of simultaneous events, the last is kept, unless another is a cue.
            is_cue = [class_of_cue(marker_name(code)) is not None for code in values[:, codes]]
            rows = np.lexsort(np.array([is_cue, values[:, 0]]))
            values = values[rows][np.diff(values[rows, 0], append=np.inf) > 0]
            vectors |= {f"{name}.position": values[:, 0], name: values[:, codes]}
            if codes == 1 and values.shape[1] == 3:
                vectors[f"{name}.duration"] = values[:, 2]
        elif (vector := _from_flags(values, variables) if values.ndim == 2 else values).ndim == 1:
            vectors[name] = vector
    return vectors


def has_labels(variables: Variables) -> bool:
    """Return whether any of the arrays could be labels."""
    return bool(_likely_labels(label_vectors(variables)))


def could_label(variables: Variables, lengths: Collection[int], is_continuous: bool) -> bool:
    """Return whether a likely label vector has one of these lengths, or that of an onset vector."""
    vectors = label_vectors(variables)
    positions = [v for v in vectors.values() if is_continuous and v.dtype.kind in "fiu"]
    lengths = {*lengths, *(len(values) for values in positions if _increases(values))}
    return any(len(vectors[name]) in lengths for name in _likely_labels(vectors))


def is_event_table(values: np.ndarray) -> bool:
    """Recognise events of shape (n_events, 2 or 3), as `mne.find_events` or OpenViBE writes them."""
    is_narrow = values.ndim == 2 and values.shape[1] in (2, 3) and values.dtype.kind in "fiu"
    if not is_narrow or len(times := np.unique(values[:, 0])) < max(2, len(values) / 3):
        return False
    is_sorted = times[0] >= 0 and bool((values[1:, 0] >= values[:-1, 0]).all())
    return is_sorted and _could_be_classes(values[:, _code_column(values)])


def _code_column(table: np.ndarray) -> int:
    """Return the column of codes: the last, unless it holds durations that follow the codes."""
    middle, last = table[:, 1], table[:, -1]
    last_has_codes = _could_be_classes(last) and last.all() and len(np.unique(last)) > 1
    middle_has_codes = _could_be_classes(middle) and middle.all() and len(np.unique(middle)) > 1
    return 1 if middle_has_codes and not last_has_codes else table.shape[1] - 1


def choose_labels(
    variables: Variables, lengths: Collection[int], data: Data
) -> tuple[str, np.ndarray]:
    """Return the name and the values of the labels, which have one of the given lengths."""
    vectors = {n: v for n, v in label_vectors(variables).items() if len(v) in lengths}
    if data.labels:
        try:
            names = _named("variable with a label for each trial", data.labels, vectors)
        except ValueError as error:
            raise LabelsNotFoundError(str(error)) from None
    elif not (names := _likely_labels(vectors)):
        shapes = ", ".join(f"{name} {values.shape}" for name, values in variables.items())
        raise LabelsNotFoundError(
            f"no variable has a label for each trial. Other variables: {shapes or 'none'}."
        )
    # Cue codes are preferred: they mark the cue, whereas other labels may mark a trial's start.
    name = sole_candidate([n for n in names if _has_cue_codes(vectors[n])] or names, "labels")
    return name, with_class_names(vectors[name], variables, data)


def _named(what: str, wanted: str, variables: Variables) -> list[str]:
    """Find the variable that a setting names in full, or else those whose last field it names."""
    by_field = [name for name in variables if last_word(name) == spelling(wanted)]
    is_full_name = spelling(wanted) in map(spelling, variables)
    return by_field if by_field and not is_full_name else [match_name(what, wanted, variables)]


def _has_cue_codes(values: np.ndarray) -> bool:
    return len({class_of_cue(marker_name(code)) for code in np.unique(values)} - {None}) > 1


def label_continuous(
    recording: Recording, variables: Variables, data: Data, origin: int = 0
) -> str:
    """Set the markers of a signal from one label per sample, per cue onset or per cue marker.

    `origin` is the index of the first sample, which is 1 in MATLAB. Returns the name of the
    variable that holds the labels.
    """
    n_samples, vectors = recording.X.shape[1], label_vectors(variables)
    # A file without a rate is refused later. Until then, a typical rate stands in for it.
    sfreq = recording.sfreq or recording.stamped_sfreq or data.sfreq or 250.0
    as_cues = {name: _as_samples(name, v, n_samples, sfreq, origin) for name, v in vectors.items()}
    cues = {name: onsets for name, onsets in as_cues.items() if onsets is not None}
    counts = Counter(marker.name for marker in recording.markers)
    lengths = {n_samples, *counts.values(), *map(len, cues.values())}
    name, y = choose_labels(variables, lengths, data)
    if len(y) == n_samples:
        if changes_often(y):
            raise LabelsNotFoundError(f"{name} changes from row to row, as in a table of features.")
        recording.markers = spans(y)
        return name
    if candidates := {cue: onsets for cue, onsets in cues.items() if len(onsets) == len(y)}:
        source = _choose_cue_variable(candidates, sfreq, data)
        events = list(zip(cues[source], _durations(vectors, cues[source], sfreq), strict=True))
        recording.notes.append(f"Cue onsets are read from {source}; tmin is relative to them.")
    else:
        kind = next(kind for kind in counts if counts[kind] == len(y))
        events = [(m.start, m.length) for m in recording.markers if m.name == kind]
        recording.notes.append(f"Each marker {kind} is treated as a cue.")
    recording.markers = [Marker(*event, marker_name(v)) for event, v in zip(events, y, strict=True)]
    recording.has_event_table = True
    return name


def _choose_cue_variable(candidates: dict[str, np.ndarray], sfreq: float, data: Data) -> str:
    """Choose the variable of cue onsets, or raise an error if several could be it."""
    if data.cues:
        return sole_candidate(_named("variable of cue onsets", data.cues, candidates), "cues")
    names = [name for name in candidates if not _IS_END.search(last_word(name))] or [*candidates]
    names = [name for name in names if "cue" in last_word(name)] or names
    first = min(names, key=lambda name: candidates[name][0])
    # The same onsets may be stored twice, in samples and in seconds.
    others = [n for n in names if np.median(candidates[n] - candidates[first]) > 0.1 * sfreq]
    return sole_candidate([first, *others], "cues")


def _durations(vectors: Variables, cues: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the duration in samples of each of the `cues`, shape (n_cues,), or 0 if none is stored.

    The stored unit is inferred: the durations must fit between consecutive cues.
    """
    for name, values in vectors.items():
        word = last_word(name)
        if word.startswith("dur") and values.dtype.kind in "fiu" and len(values) == len(cues):
            for unit in (sfreq / 1000,) if word.endswith("ms") else (sfreq, 1, sfreq / 1000):
                lengths = np.nan_to_num(values.astype(float)) * unit
                if np.median(lengths) <= 1.01 * np.diff(cues).max():
                    return lengths
    return np.zeros(len(cues))


def changes_often(labels: np.ndarray | pd.Series) -> bool:
    """Return whether values change as often as per-trial labels do, unlike per-sample labels."""
    values, is_missing = np.asarray(labels), np.asarray(pd.isna(labels))
    return bool(np.mean((values[1:] != values[:-1]) & ~(is_missing[1:] & is_missing[:-1])) >= 0.1)


def flag_names(variables: Variables, n_flags: int) -> str | None:
    """Return the variable that names one-hot rows, such as "attributename" or "className"."""
    names = [name for name in name_lists(variables, n_flags) if _FLAG_WORDS.search(last_word(name))]
    return names[0] if len(names) == 1 else None


def _from_flags(values: np.ndarray, variables: Variables) -> np.ndarray:
    """Convert a one-hot matrix, in either orientation, to a vector of class names or indices.

    Any other array is returned unchanged.
    """
    if values.dtype.kind not in "fiub" or not values.size or values.flat[0] not in (0, 1):
        return values
    flags = values if values.shape[0] >= values.shape[1] else values.T
    if not np.isin(flags, (0, 1)).all():
        return values
    if (named := flag_names(variables, flags.shape[1])) is None:
        return flags.argmax(axis=1) if (flags.sum(axis=1) == 1).all() else values
    names = np.char.strip(variables[named].astype(str))
    is_class = np.array([not _NOT_LABELS.match(name.casefold()) for name in names])
    flags, names = flags[:, is_class], names[is_class]
    if not flags.size or (flags.sum(axis=1) > 1).any():
        return values
    return np.where(flags.any(axis=1), names[flags.argmax(axis=1)], "")


def _likely_labels(vectors: Variables) -> list[str]:
    """List the vectors that are most likely to be labels, judging by their values and names."""
    possible = [name for name, values in vectors.items() if _could_be_classes(values)]
    named = {name for name in possible if _LABEL_NAME.search(name.rpartition(".")[2])}
    named |= {name for name in possible if _has_cue_codes(vectors[name])}
    likely = [name for name in possible if not _NOT_LABELS.match(last_word(name))]
    likely = likely or [n for n in possible if n in named and not last_word(n).startswith("ch")]
    varying = [name for name in likely if len(np.unique(vectors[name])) > 1]
    return [n for n in varying if n in named] or varying or [n for n in likely if n in named]


def _could_be_classes(values: np.ndarray) -> bool:
    kind = values.dtype.kind
    is_whole = kind in "iubUS" or (kind == "f" and not np.nansum(values % 1))
    return is_whole and 0 < len(np.unique(values)) <= len(values) / 2


def _increases(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] >= 0 and bool((values[1:] > values[:-1]).all())


def _as_samples(
    name: str, values: np.ndarray, n_samples: int, sfreq: float, origin: int
) -> np.ndarray | None:
    """Convert increasing onsets, shape (n_cues,), to sample indices; return None for other values.

    The unit (samples, seconds or milliseconds) is the one that gives a plausible interval between
    trials.
    """
    if values.dtype.kind not in "fiu" or not _increases(values) or (np.diff(values) == 1).all():
        return None
    onsets = values.astype(float)
    readings = [np.rint(onsets - min(origin, onsets[0])), onsets * sfreq]
    if _IS_TIME.search(last_word(name)):
        readings.append(onsets * sfreq / 1000)
    low, high = _SECONDS_BETWEEN_CUES
    inside = [samples for samples in readings if samples[-1] < n_samples]
    possible = [samples for samples in inside if low <= np.median(np.diff(samples)) / sfreq <= high]
    # Of two plausible units, the correct one spreads the cues over more of the recording.
    return max(possible, key=lambda samples: round(samples[-1] / n_samples, 2), default=None)
