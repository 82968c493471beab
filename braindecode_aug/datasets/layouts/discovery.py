"""Read the files of a layout, separating recordings from label files and other files."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..._core.files import is_own_output
from ..._core.names import natural_order
from ..formats.lookup import EPOCHS_ADVICE, extensions, read_file, reading
from ..formats.recording import NotARecordingError, Recording, check_size
from ..formats.sidecars import apply_electrodes, apply_sidecars
from .bids import BIDSFile
from .class_folders import has_label_field, labels_by_path, stack_trials, with_label
from .label_files import Unlabelled, pair_files, variables_in
from .layout import Layout
from .names import files_under, relative


class NoLabelsError(ValueError):
    """The files contain a signal, but no labels were found for it."""


@dataclass(frozen=True)
class Stored:
    """Where a recording is stored, and how to read it again."""

    path: Path  # a file, or the folder that holds a file for each trial
    identity: Path  # the path that names its subject and session
    reader: Callable[[], list[Recording]]
    part: int = 0  # its position among the recordings of its file

    def read(self) -> Recording:
        return self.reader()[self.part]


def read_recordings(layout: Layout, notes: list[str]) -> Iterator[tuple[Stored, Recording]]:
    """Yield each recording, and add a note for each file or part of one that is left out."""
    left_out: dict[Path, str] = {}
    unlabelled: list[Unlabelled] = []
    labelled: set[Path] = set()
    for file, recordings in _read_each(layout, left_out):
        if has_label_field(layout) or (not layout.has_sidecars and _lack_labels(recordings)):
            unlabelled.append(Unlabelled.of(file, recordings))
        else:
            labelled.add(file)
            yield from _numbered(Stored(file, file, partial(_read, layout, file)), recordings)
    for stored in _with_labels_from_elsewhere(layout, unlabelled, labelled, left_out):
        with reading(stored.path):
            parts = list(_numbered(stored, stored.reader()))
        for source, recording in parts:
            if not recording.missing_labels:
                labelled.add(stored.path)
                yield source, recording
            elif all(other.missing_labels for _, other in parts):
                left_out[stored.path] = recording.missing_labels
            else:
                name = f"The part {recording.session or source.part + 1} of {stored.path.name}"
                notes.append(f"{name} is left out: {recording.missing_labels}")
    if not labelled:
        raise _nothing_found(layout, left_out, [signal.path for signal in unlabelled])
    notes += _left_out_notes(left_out, layout.root)


def read_signals(layout: Layout, notes: list[str]) -> Iterator[tuple[Stored, Recording]]:
    """Yield each recording as it is, with or without labels."""
    left_out: dict[Path, str] = {}
    for file, recordings in _read_each(layout, left_out):
        yield from _numbered(Stored(file, file, partial(_read, layout, file)), recordings)
    if len(left_out) == len(layout.files):
        raise _nothing_found(layout, left_out, [])
    notes += _left_out_notes(left_out, layout.root)


def _read_each(layout: Layout, left_out: dict[Path, str]) -> Iterator[tuple[Path, list[Recording]]]:
    """Yield each file with its recordings. For any other file, store the reason in `left_out`."""
    parts: set[Path] = set()
    # Of a recording and its split parts, the one with the shortest name is read first.
    for file in sorted(layout.files, key=reading_order):
        if file.resolve() in parts:
            continue
        with reading(file):
            try:
                if is_own_output(file):
                    raise NotARecordingError("it is an output of braindecode-aug.")
                recordings = _read(layout, file)
            except NotARecordingError as error:
                left_out[file] = str(error)
                continue
        parts |= {part.resolve() for recording in recordings for part in recording.parts}
        yield file, recordings


def reading_order(path: Path) -> list[object]:
    """Sort files by their names without the extension."""
    return natural_order(str(path.parent / path.stem))


def _read(layout: Layout, file: Path, label_files: Sequence[Path] = ()) -> list[Recording]:
    data = layout.data.model_copy(update={"labels": ""}) if has_label_field(layout) else layout.data
    recordings = read_file(file, data, variables_in(label_files))
    if layout.has_sidecars:
        apply_sidecars(recordings[0], *map(BIDSFile(file).sidecar, ("events", "channels")))
        if electrodes := BIDSFile(file).electrodes():
            apply_electrodes(recordings[0], electrodes)
    return recordings


def _lack_labels(recordings: list[Recording]) -> bool:
    kinds = {marker.name for recording in recordings for marker in recording.markers}
    return len(kinds) < 2 or any(recording.missing_labels for recording in recordings)


def _numbered(stored: Stored, recordings: list[Recording]) -> Iterator[tuple[Stored, Recording]]:
    for part, recording in enumerate(recordings):
        yield Stored(stored.path, stored.identity, stored.reader, part), recording


def _with_labels_from_elsewhere(
    layout: Layout, files: list[Unlabelled], labelled: set[Path], left_out: dict[Path, str]
) -> Iterator[Stored]:
    """Label signals from a separate label file, or else from the class name in their path."""
    paired = {}
    if files and not has_label_field(layout):
        # Labels need not match the user's pattern, and may lie beside a single file.
        nearby = files_under(layout.path) if layout.path.is_dir() else _files_near(layout.path)
        paired = pair_files(files, set(nearby) - labelled, layout.root, bool(labelled))
    for label_file in {file for partners in paired.values() for file in partners}:
        left_out.pop(label_file, None)
    rest = {signal.path: signal for signal in files if signal.path not in paired}
    for labels in labels_by_path(list(rest.values()), layout, bool(labelled or paired)):
        folder, first = Path(os.path.commonpath(list(labels))), next(iter(labels))
        # Without a pattern, class folders are identified by their parent folder.
        holder = folder / "trials.npy" if folder == layout.root else Path(f"{folder}.npy")
        identity = first if layout.data.pattern else holder
        trials = {path: label for path, label in labels.items() if rest.pop(path).is_one_trial}
        if trials:
            yield Stored(folder, identity, partial(_read_trials, layout, trials))
        for path in labels.keys() - trials.keys():
            yield Stored(path, identity, partial(_read_with_label, layout, path, labels[path]))
    for path in (*paired, *rest):
        yield Stored(path, path, partial(_read, layout, path, paired.get(path, ())))


def _files_near(file: Path) -> list[Path]:
    nearby = (*file.parent.iterdir(), *file.parent.glob("*/*"))
    return [path for path in nearby if path.is_file() and not is_own_output(path)]


def _read_trials(layout: Layout, labels: dict[Path, str]) -> list[Recording]:
    check_size(sum(path.stat().st_size for path in labels))
    return stack_trials(labels, partial(_read, layout))


def _read_with_label(layout: Layout, file: Path, label: str) -> list[Recording]:
    return with_label(_read(layout, file), label)


def _nothing_found(layout: Layout, left_out: dict[Path, str], signals: list[Path]) -> ValueError:
    if not left_out:
        return ValueError(
            f"{layout.path} contains no recording. Supported formats: {', '.join(extensions())}."
        )
    file = max(left_out, key=lambda file: (file in signals, file.stat().st_size))
    advice = (
        " If the paths contain the classes, use {label} in --pattern." if len(signals) > 1 else ""
    )
    kind = NoLabelsError if file in signals else ValueError
    return kind(f"Could not read {file}: {left_out[file]}{advice} {EPOCHS_ADVICE}")


def _left_out_notes(left_out: dict[Path, str], root: Path) -> list[str]:
    """Return one note per reason for exclusion, which names the first file concerned."""
    files: dict[str, list[str]] = {}
    for file, cause in left_out.items():
        files.setdefault(cause, []).append(relative(file, root))
    return [
        f"{first} is left out{f', with {len(more)} more file(s)' if more else ''}: {cause}"
        for cause, (first, *more) in files.items()
    ]
