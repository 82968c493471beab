"""Decide which trials the files of a layout hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..layouts.discovery import read_recordings, read_signals
from ..layouts.layout import Layout
from ..layouts.names import Identity, entity, identify
from ..settings import Data, Preprocessing
from .classes import UnclearClassesError, format_counts, guess_classes, merge_synonyms, name_classes
from .copies import find_copies
from .cues import MIN_TRIAL_SECONDS, Cue, timings, trial_seconds, usable_cues
from .outline import Outline, outline_recordings
from .properties import VOLTS, factors_to_volts, unit_note
from .run import Run


@dataclass(frozen=True)
class TrialPlan:
    """The runs of a folder, with the markers that were found and the guesses that were made."""

    runs: list[Run]
    marker_counts: Counter[str]
    notices: list[str]
    task_end: float | None  # in seconds after the cue, if the markers' durations show it


@dataclass
class _Cued:
    """A recording with the markers that start its trials."""

    outline: Outline
    identity: Identity
    cues: list[Cue]


def plan_trials(layout: Layout, window: Preprocessing, every_label: bool = False) -> TrialPlan:
    """Read each file once, and decide the classes, the window and the unit of its trials.

    With `every_label`, each kind of marker is a class, "rest" too.
    """
    data, notices = layout.data, list(layout.notes)
    outlines = outline_recordings(layout, read_recordings(layout, notices), notices)
    counts = Counter(marker.name for one in outlines for marker in one.recording.markers)
    events = list(counts) if every_label else data.events
    classes, class_notes = _choose_classes(outlines, counts, events)
    paths = [outline.stored.identity for outline in outlines]
    identities, identity_notes = identify(paths, layout.root, data.pattern)
    pairs = zip(outlines, identities, strict=True)
    files = [_find_cues(outline, who, classes, data) for outline, who in pairs if who]
    for subject in {one.identity.subject for one in files}:
        _drop_copies([one for one in files if one.cues and one.identity.subject == subject], layout)
    files = [one for one in files if one.cues]
    continuous = [
        timings(one.cues, one.outline) for one in files if one.outline.recording.is_continuous
    ]
    seconds, length_notes = trial_seconds(continuous, window, data.trial_length)
    factors = _choose_units([one.outline for one in files], data)
    runs: list[Run] = []
    for one, to_volts in zip(files, factors, strict=True):
        runs += _runs(one, to_volts, seconds, window, data)
    notices += [*identity_notes, *class_notes, *_grouped_notes(outlines), *length_notes]
    if not runs:
        raise ValueError(f"{layout.path} holds no trial. {' '.join(notices)}")
    duration = float(np.median([value for values, _ in continuous for value in values] or 0))
    return TrialPlan(runs, counts, notices, duration if duration >= MIN_TRIAL_SECONDS else None)


def plan_signals(layout: Layout) -> TrialPlan:
    """Plan to read each file whole and without labels: as one long trial, or as its epochs."""
    notices, runs = list(layout.notes), []
    outlines = outline_recordings(layout, read_signals(layout, notices), notices)
    paths = [outline.stored.identity for outline in outlines]
    identities, _ = identify(paths, layout.root, layout.data.pattern)
    factors = _choose_units(outlines, layout.data)
    for outline, identity, to_volts in zip(outlines, identities, factors, strict=True):
        shape = outline.recording.X.shape
        onset_samples = np.arange(1 if outline.recording.is_continuous else shape[0])
        trials = [""] * len(onset_samples), onset_samples, outline.recording.tmin, shape[-1]
        if identity:
            runs.append(Run(outline, identity.subject, identity.session, *trials, to_volts))
    return TrialPlan(runs, Counter(), notices + _grouped_notes(outlines), None)


def _choose_classes(
    outlines: list[Outline], counts: Counter[str], events: Sequence[str] | None
) -> tuple[dict[str, str], list[str]]:
    """Map markers to classes, from `events` or by guessing, and return notes on the guesses."""
    try:
        if events:
            classes, notes = name_classes(events, counts), list[str]()
        else:
            are_labels = all(one.recording.markers_are_labels for one in outlines)
            classes, notes = guess_classes(counts, are_labels)
    except UnclearClassesError as error:
        first, more = outlines[0], f" and {len(outlines) - 1} more" if len(outlines) > 1 else ""
        unclear = UnclearClassesError(f"In {first.stored.path}{more}: {error}")
        unclear.description = [
            f"Recordings: {len(outlines)}",
            f"Channels: {', '.join(first.channels)}",
            f"Rate: {first.sfreq:g} Hz",
            f"Markers: {format_counts(counts)}",
            *(f"Note: {note}" for note in _grouped_notes(outlines)),
        ]
        raise unclear from None
    if any("=" in event for event in events or ()):
        return classes, notes
    files = [{marker.name for marker in one.recording.markers} for one in outlines]
    merged, merge_notes = merge_synonyms(classes, files)
    return merged, [*notes, *merge_notes]


def _find_cues(outline: Outline, identity: Identity, classes: dict[str, str], data: Data) -> _Cued:
    """Select the markers of a recording that start a trial of one of the classes."""
    cues = [
        Cue(start / outline.sfreq, length / outline.sfreq, classes[name], row)
        for row, (start, length, name) in enumerate(outline.recording.markers)
        if name in classes
    ]
    if not cues:
        outline.notes[:] = ["Left out, as it has no marker of any class."]
    elif outline.recording.is_continuous:
        cues = usable_cues(cues, outline, data.repeated)
    return _Cued(outline, identity, cues)


def _drop_copies(files: list[_Cued], layout: Layout) -> None:
    """Drop the cues of trials that one subject's files hold twice, as they would leak into tests."""
    probes = [one.outline.probes.of([cue.row for cue in one.cues]) for one in files]
    labels = [[cue.name for cue in one.cues] for one in files]
    run_ids = [(one.identity.session, entity("run", one.outline.name)) for one in files]
    for index, originals in enumerate(find_copies(probes, labels)):
        cued, notes, is_copy = files[index], files[index].outline.notes, originals >= 0
        if not (sources := np.unique(originals[is_copy]).tolist()):
            continue
        names = " and ".join(files[source].outline.name for source in sources)
        has_same_labels = [labels[source] for source in sources] == [labels[index]]
        is_duplicate = has_same_labels and sources[0] != index and is_copy.mean() > 0.5
        # A duplicate file is kept if its standard name declares it to be another session or run.
        is_declared = layout.is_named_by_standard and run_ids[sources[0]] != run_ids[index]
        default = "keep" if is_duplicate and is_declared else "drop"
        if (layout.data.copies or default) == "keep":
            notes.append(
                f"It looks like a copy of {names} (--set \"data.copies='drop'\" leaves it out)."
            )
        elif is_duplicate or is_copy.all():
            notes[:] = [f"Left out, as a copy of {names} (data.copies keeps it)."]
            cued.cues = []
        else:
            notes.append(
                f"{is_copy.sum()} trial(s) are left out, as copies of trials in {names} "
                "(data.copies keeps them)."
            )
            cued.cues = [cue for cue, copy in zip(cued.cues, is_copy, strict=True) if not copy]


def _choose_units(outlines: list[Outline], data: Data) -> list[float]:
    """Return the factor that turns each recording's values into volts."""
    if data.unit:
        return [VOLTS[data.unit]] * len(outlines)
    have_units = [one.recording.has_unit for one in outlines]
    factors = factors_to_volts([one.amplitude for one in outlines], have_units)
    for outline, factor, has_unit in zip(outlines, factors, have_units, strict=True):
        outline.notes.extend(unit_note(factor, has_unit))
    return factors


def _runs(
    cued: _Cued, to_volts: float, seconds: float, window: Preprocessing, data: Data
) -> Iterator[Run]:
    """Yield the complete trials of a recording, as a run for each subject and session in it."""
    outline, recording = cued.outline, cued.outline.recording
    if recording.is_continuous:
        onset_samples, is_complete, tmin, n_times = _locate_trials(cued, seconds, window, data)
    else:
        onset_samples = np.array([cue.row for cue in cued.cues])
        n_times, tmin = recording.X.shape[2], recording.tmin
        is_complete = ~np.isin(onset_samples, outline.missing)
    if not is_complete.all():
        outline.notes.append(
            f"{(~is_complete).sum()} trial(s) are left out: they are truncated or have a gap or dropout."
        )
    labels = np.array([cue.name for cue in cued.cues])
    subjects, sessions = (
        np.full(len(onset_samples), "")
        if given is None or len(set(given)) == 1
        else given[onset_samples]
        for given in (recording.subjects, recording.sessions)
    )
    groups = zip(subjects[is_complete].tolist(), sessions[is_complete].tolist(), strict=True)
    for subject, session in dict.fromkeys(groups):
        in_run = is_complete & (subjects == subject) & (sessions == session)
        trials = labels[in_run].tolist(), onset_samples[in_run], tmin, n_times
        # Session names inside a file take precedence over the session in its path.
        session = session or recording.session
        if cued.identity.session_is_stated or not session:
            session = "_".join(filter(None, (cued.identity.session, session)))
        yield Run(outline, subject or cued.identity.subject, session, *trials, to_volts)


def _locate_trials(
    cued: _Cued, seconds: float, window: Preprocessing, data: Data
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Locate the trials in a continuous signal.

    Returns their onset samples and a mask of the complete trials, both of shape (n_cues,), and
    their `tmin` and `n_times`.
    """
    outline, sfreq = cued.outline, cued.outline.sfreq
    first = round((window.tmin or 0.0) * sfreq)
    stop = round(seconds * sfreq) if window.tmax is None else round(window.tmax * sfreq) + 1
    if stop - first < 2:
        raise ValueError(f"Trials of {outline.stored.path} would end before tmin. Set tmax.")
    cues = np.rint([cue.onset * sfreq for cue in cued.cues]).astype(int)
    overruns = (cues + first < 0) | (cues + stop > outline.recording.X.shape[-1])
    if data.trial_length == "median" and overruns.any():
        raise ValueError(
            f"In {outline.stored.path}, the trial at {cues[overruns][0] / sfreq:g} s does not fit "
            f"in the recording from {first / sfreq:g} to {(stop - 1) / sfreq:g} s after its event. "
            "Set a shorter window with tmin and tmax."
        )
    # A gap between the cue and the window would shift the window.
    is_complete = outline.is_intact(cues + min(first, 0), cues + max(stop, 1))
    durations = np.array([cue.duration for cue in cued.cues])
    is_guessed = data.trial_length != "median" and window.tmax is None
    if is_guessed and np.median(durations) >= MIN_TRIAL_SECONDS:
        is_complete &= durations >= 0.9 * seconds  # A shorter marker is an aborted trial.
    return cues + first, is_complete, first / sfreq, stop - first


def _grouped_notes(outlines: list[Outline]) -> list[str]:
    """Return each distinct note once, with the first of its files and the number of others."""
    files: dict[str, dict[str, None]] = defaultdict(dict)
    for outline in outlines:
        for note in outline.notes:
            files[note][outline.name] = None
    return [
        f"{next(iter(names))}{f' and {len(names) - 1} more' if len(names) > 1 else ''}: {note}"
        for note, names in files.items()
    ]
