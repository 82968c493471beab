"""Files whose class is given by their path: the name of their folder, or {label} in a pattern."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._core.arguments import spelling
from ..._core.names import is_class_word, natural_order
from ..formats.lookup import reading
from ..formats.recording import Recording, labelled_trials
from .label_files import Unlabelled
from .layout import Layout
from .names import compile_pattern, entity, relative

_LONGEST_TRIAL = 60  # seconds


def has_label_field(layout: Layout) -> bool:
    """Return whether the user's pattern contains the field {label}."""
    return "{label}" in (layout.data.pattern or "")


def labels_by_path(
    files: Sequence[Unlabelled], layout: Layout, has_others: bool
) -> list[dict[Path, str]]:
    """Group the files of each session's classes, and map each file to its label.

    `has_others` tells whether there are labelled recordings too. Folders beside those must be
    named like classes, as they may hold features or models.
    """
    groups: dict[object, dict[Unlabelled, str]] = defaultdict(dict)
    for file in files if layout.path.is_dir() else ():
        name = relative(file.path, layout.root)
        match = compile_pattern(layout.data.pattern or "*").search(name)
        fields = match.groupdict() if match else {}
        if match and "label" in fields:
            above = name[: match.start("label")].rpartition("/")[0]
            identity = (*(fields.get(key) for key in ("subject", "session", "run")), above)
            groups[*identity, entity("sub", name), entity("ses", name)][file] = fields["label"]
        elif "/" in name and not entity("sub", file.path.parent.name):
            groups[file.path.parent.parent, *fields.values()][file] = file.path.parent.name
    return [
        {file.path: label for file, label in group.items()}
        for group in groups.values()
        if has_label_field(layout) or _are_class_folders(group, layout, has_others)
    ]


def _are_class_folders(group: dict[Unlabelled, str], layout: Layout, has_others: bool) -> bool:
    markers, folders = set().union(*(file.marker_names for file in group)), set(group.values())
    if len(folders) < 2 or len(markers) > 1:
        return False
    asked_for = {spelling(event.rpartition("=")[2]) for event in layout.data.events or ()}
    if sum(is_class_word(name) or spelling(name) in asked_for for name in folders) > 1:
        return True
    are_trials = all(file.is_one_trial for file in group) and len(group) > len(folders)
    return are_trials and not markers and not has_others


def with_label(recordings: list[Recording], label: str) -> list[Recording]:
    """Give one label to every trial, or to every cue, of a file."""
    for part in recordings:
        cues = part.markers if part.is_continuous else labelled_trials([""] * len(part.X))
        part.markers = [cue._replace(name=label) for cue in cues]
        part.has_event_table, part.missing_labels = True, ""
    return recordings


def stack_trials(
    labels: dict[Path, str], read: Callable[[Path], list[Recording]]
) -> list[Recording]:
    """Read files that hold one trial each, in the order of their names."""
    paths = sorted(labels, key=lambda path: (natural_order(path.name), labels[path]))
    trials = {path: _one_trial(path, read) for path in paths}
    ch_names, sfreq = statistics.mode((tuple(t.ch_names), t.sfreq) for t in trials.values())
    typical = next(t for t in trials.values() if (tuple(t.ch_names), t.sfreq) == (ch_names, sfreq))
    median_length, notes = np.median([t.X.shape[1] for t in trials.values()]), list[str]()

    def differs(trial: Recording) -> bool:
        # Named channels may be picked from a longer list, but numbered ones must be the same.
        can_pick = typical.ch_names[0] not in ("Ch1", "1") and set(ch_names) <= set(trial.ch_names)
        return trial.sfreq != sfreq or not (can_pick or trial.ch_names == typical.ch_names)

    defects: dict[str, Callable[[Recording], object]] = {
        "their channels or sampling rate differ": differs,
        "they are shorter than the others": lambda trial: trial.X.shape[1] < 0.9 * median_length,
        "they span a gap": lambda t: t.dropouts or any(0 < at < t.X.shape[1] for at in t.gaps),
    }
    for reason, has_defect in defects.items():
        if rejected := [path for path, trial in trials.items() if has_defect(trial)]:
            example = f"{rejected[0].parent.name}/{rejected[0].name}"
            notes.append(f"{len(rejected)} trial(s), such as {example}, are left out: {reason}.")
        for path in rejected:
            del trials[path]
    if not trials:
        raise ValueError(f"no file contains a complete trial. {' '.join(notes)}")
    n_times = min(trial.X.shape[1] for trial in trials.values())
    if any(trial.X.shape[1] > n_times for trial in trials.values()):
        notes.append(f"Trials are cropped to the shortest length, {n_times} samples.")
    notes.append(
        f"Each file is read as one trial of {len(ch_names)} channels. The trials are ordered by file "
        "name, and their classes are taken from the paths."
    )
    X = [t.X[[t.ch_names.index(name) for name in ch_names], :n_times] for t in trials.values()]
    stamped = [trial.stamped_sfreq for trial in trials.values() if trial.stamped_sfreq]
    stacked = Recording(
        np.stack(X),
        typical.sfreq,
        typical.ch_names,
        labelled_trials([labels[path] for path in trials]),
        [*notes, *(note for note in typical.notes if " is read as " not in note)],
        has_unit=typical.has_unit,
        positions=typical.positions,
        excluded={name: why for trial in trials.values() for name, why in trial.excluded.items()},
        stamped_sfreq=float(np.median(stamped)) if stamped else None,
    )
    return [stacked]


def _one_trial(path: Path, read: Callable[[Path], list[Recording]]) -> Recording:
    with reading(path):
        trial, *more = read(path)
        if more:
            raise ValueError("it contains several signals. Choose one with data.signal.")
        sfreq = trial.sfreq or trial.stamped_sfreq
        if sfreq and trial.markers and trial.X.shape[1] > _LONGEST_TRIAL * sfreq:
            raise ValueError("it is too long to be one trial, and has no clear cue marker.")
        trial.X, trial.clock = np.array(trial.X), None  # A memory map would keep its file open.
    return trial
