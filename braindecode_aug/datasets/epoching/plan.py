"""Any file or folder of recordings, as their software saved them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mne
import numpy as np

from ..formats.recording import Hints, Marker, NotARecordingError
from ..layouts.discovery import FORMATS, find_candidates
from ..layouts.names import compile_pattern, identify
from ..loading.folder import RecordingFile, RecordingFolder, reading
from .channels import factors_to_volts, fill_gaps, unit_note
from .classes import UnclearClassesError, guess_classes, listed, name_classes
from .cues import SHORTEST_TRIAL, cut, trial_seconds, usual_gap, without_repeats
from .outline import Survey


@dataclass
class _Plan:
    """The trials to take from one recording."""

    survey: Survey
    subject: str
    session: str
    cues: list[Marker]  # named by their classes
    rows: list[int]  # of trials that are already cut

    @property
    def notes(self) -> list[str]:
        return self.survey.outline.notes


class Recordings(RecordingFolder):
    """Reads every file once to find its trials, and again, one at a time, to cut them."""

    def __init__(
        self,
        path: Path,
        hints: Hints,
        events: Sequence[str] | None = None,
        pattern: str | None = None,
        window: tuple[float | None, float | None] = (None, None),
    ) -> None:
        path = path.absolute()
        root, matcher = (
            path if path.is_dir() else path.parent,
            compile_pattern(pattern) if pattern else None,
        )
        surveys, notices = _survey(path, matcher, hints)
        counts = sum((survey.counts for survey in surveys), Counter[str]())
        classes, guessed = _classes(surveys, counts, events)
        # Class folders go by the folder that holds them, but a pattern by any of their files.
        paths = [
            s.candidate.files[0] if matcher else _as_file(s.candidate.path, root) for s in surveys
        ]
        people, named = identify(paths, root, matcher)
        plans = [_plan(s, *who, classes) for s, who in zip(surveys, people, strict=True) if who]
        plans = _without_copies([plan for plan in plans if _has_trials(plan)])
        seconds, timed = _trial_length(plans, window)
        factors = factors_to_volts(
            [p.survey.size for p in plans], [p.survey.outline.has_unit for p in plans]
        )
        files: list[RecordingFile] = []
        for plan, factor in zip(plans, factors, strict=True):
            plan.notes.extend(unit_note(factor, plan.survey.outline.has_unit))
            files += _files_of(plan, factor, hints, window[0] or 0.0, seconds, window[1])
        notices += [*named, *guessed, *timed, *_grouped_notes(surveys)]
        if not files:
            raise ValueError(f"{path} gives no trial. {' '.join(notices)}")
        super().__init__(path, files, "Recordings")
        self.notices[:0] = notices
        self.marker_counts = counts


def _as_file(path: Path, root: Path) -> Path:
    return (
        path if path.is_file() else (path / "trials.npy" if path == root else Path(f"{path}.npy"))
    )


def _survey(
    path: Path, matcher: re.Pattern[str] | None, hints: Hints
) -> tuple[list[Survey], list[str]]:
    surveys, others, parts = [], [], set[Path]()
    for candidate in find_candidates(path, matcher):
        if candidate.path.resolve() in parts:
            continue
        with reading(candidate.path):
            try:
                recording = candidate.read(hints)
            except NotARecordingError as error:
                others.append((candidate.path, error))
                continue
            parts |= {part.resolve() for part in recording.parts}
            surveys.append(Survey.of(candidate, recording, hints))
    if not surveys and others:
        file, cause = max(others, key=lambda other: other[0].stat().st_size)
        raise ValueError(f"Could not read {file}: {cause}")
    if not surveys:
        raise ValueError(f"{path} holds no recording. Known kinds of file: {', '.join(FORMATS)}.")
    return surveys, [f"{file.name} is left out: {cause}" for file, cause in others]


def _classes(
    surveys: list[Survey], counts: Counter[str], events: Sequence[str] | None
) -> tuple[dict[str, str], list[str]]:
    try:
        if events:
            return name_classes(events, counts), []
        return guess_classes(counts, not any(survey.outline.is_continuous for survey in surveys))
    except UnclearClassesError as error:
        first = surveys[0]
        where = (
            first.candidate.path
            if len(surveys) == 1
            else f"{first.candidate.path} and {len(surveys) - 1} more"
        )
        unclear = UnclearClassesError(f"In {where}: {error}", error.flag)
        unclear.description = [
            f"Recordings: {len(surveys)}",
            f"Channels: {', '.join(first.channels)}",
            f"Rate: {first.outline.sfreq:g} Hz",
            f"Markers: {listed(counts)}",
            *(f"Note: {note}" for note in _grouped_notes(surveys)),
        ]
        raise unclear from None


def _plan(survey: Survey, subject: str, session: str, classes: dict[str, str]) -> _Plan:
    markers = survey.outline.markers
    rows = [row for row, marker in enumerate(markers) if marker.name in classes]
    cues = [markers[row]._replace(name=classes[markers[row].name]) for row in rows]
    if survey.outline.is_continuous:
        n_sent, cues = len(cues), without_repeats(cues)
        if len(cues) < n_sent:
            survey.outline.notes.append(
                f"{n_sent - len(cues)} markers repeat one of their trial, and are not used."
            )
    return _Plan(survey, subject, session, cues, rows)


def _has_trials(plan: _Plan) -> bool:
    if not plan.cues:
        plan.notes[:] = ["Left out, with no marker of the classes."]
    return bool(plan.cues)


def _without_copies(plans: list[_Plan]) -> list[_Plan]:
    """Leave out a person's second file of one recording, whose trials would be trained and tested on."""
    kept = []
    alike: dict[object, list[tuple[Path, np.ndarray]]] = defaultdict(list)
    for plan in plans:
        vector = plan.survey.fingerprint(plan.cues, plan.rows)
        earlier = alike[plan.subject, tuple(cue.name for cue in plan.cues), len(vector)]
        original = next(
            (path for path, other in earlier if abs(np.vdot(vector, other)) > 0.8), None
        )
        if original is None:
            earlier.append((plan.survey.candidate.path, vector))
            kept.append(plan)
        else:
            plan.notes[:] = [f"Left out, as a copy of {original.name}."]
    return kept


def _trial_length(
    plans: list[_Plan], window: tuple[float | None, float | None]
) -> tuple[float, list[str]]:
    cues = [plan.cues for plan in plans if plan.survey.outline.is_continuous]
    if not cues:
        return 0.0, []
    if window[1] is not None:
        gap = min(map(usual_gap, cues))
        overlap = [f"Trials overlap: they follow each other after {gap:g} s. Lower tmax."]
        return 0.0, overlap if window[1] - (window[0] or 0) > gap + 0.01 else []
    seconds, reason = trial_seconds(cues)
    return seconds, [
        f"Trials are taken to last {seconds:g} s, {reason} (--set preprocessing.tmax=… ends them)."
    ]


def _files_of(
    plan: _Plan, factor: float, hints: Hints, tmin: float, seconds: float, tmax: float | None
) -> Iterator[RecordingFile]:
    survey, outline = plan.survey, plan.survey.outline
    sfreq, labels = outline.sfreq, np.array([cue.name for cue in plan.cues])
    if outline.is_continuous:
        first = round(tmin * sfreq)
        n_times = (round(seconds * sfreq) if tmax is None else round(tmax * sfreq) + 1) - first
        if n_times < 2:
            raise ValueError(f"Trials of {survey.candidate.path} would end before tmin. Set tmax.")
        places = np.rint([cue.onset * sfreq for cue in plan.cues]).astype(int) + first
        is_whole, tmin = _are_whole(plan, places, n_times, seconds), first / sfreq
    else:
        places, n_times, tmin = np.array(plan.rows), outline.X.shape[2], outline.tmin
        is_whole = ~np.isin(places, survey.missing)
    if not is_whole.all():
        plan.notes.append(
            f"{(~is_whole).sum()} trial(s) are left out: they are cut short, or lack samples."
        )
    subjects, sessions = (
        np.full(len(places), own) if given is None or len(set(given)) == 1 else given[places]
        for given, own in ((outline.subjects, plan.subject), (outline.sessions, plan.session))
    )
    info = mne.create_info(list(survey.channels), sfreq, "eeg")
    for subject, session in dict.fromkeys(
        zip(subjects[is_whole].tolist(), sessions[is_whole].tolist(), strict=True)
    ):
        taken = is_whole & (subjects == subject) & (sessions == session)
        read = partial(_read, survey, hints, factor, places[taken], n_times)
        facts = (labels[taken].tolist(), tmin, n_times, read, outline.is_continuous)
        yield RecordingFile(survey.candidate.path, subject, session, info, *facts)


def _are_whole(plan: _Plan, starts: np.ndarray, n_times: int, seconds: float) -> np.ndarray:
    outline, stops = plan.survey.outline, starts + n_times
    is_whole = (starts >= 0) & (stops <= outline.X.shape[1])
    for holes, offset in ((plan.survey.missing, 0), (np.array(outline.gaps), 1)):
        is_whole &= np.searchsorted(holes, starts + offset) == np.searchsorted(holes, stops)
    durations = np.array([cue.duration for cue in plan.cues])
    if np.median(durations) >= SHORTEST_TRIAL:  # The markers last as long as their trials.
        is_whole &= durations >= 0.9 * seconds
    return is_whole


def _read(
    survey: Survey,
    hints: Hints,
    factor: float,
    places: np.ndarray,
    n_times: int,
    picks: list[str],
    margin: int = 0,
) -> np.ndarray:
    recording = survey.candidate.read(hints)
    X = recording.X if recording.is_continuous else recording.X[places]
    X = X[..., [survey.channels[name] for name in picks], :].astype(float, copy=False)
    X -= survey.offsets[[list(survey.channels).index(name) for name in picks], None]
    X *= factor
    if not recording.is_continuous:
        return X
    fill_gaps(X)
    return cut(X, places, n_times, margin)


def _grouped_notes(surveys: list[Survey]) -> list[str]:
    """Say each thing once, with the files that it concerns."""
    files = defaultdict(list)
    for survey in surveys:
        for note in dict.fromkeys(survey.outline.notes):
            files[note].append(survey.candidate.path.name)
    return [
        f"{names[0]}{f' and {len(names) - 1} more' if len(names) > 1 else ''}: {note}"
        for note, names in files.items()
    ]
