"""Bring the runs of local files to the channels, rate and time window that they share."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from ..._core.channels import locate_channels, pick_channels
from ..._core.electrodes import Electrodes, place
from ..._core.names import natural_order, one_spelling
from ..._core.timing import same_rate
from ..epoching.plan import plan_signals, plan_trials
from ..epoching.run import Run, reflect
from ..layouts.layout import Layout
from ..settings import Data, Preprocessing
from .source import TrialWindow, common_channels, limiting_recordings

_MOABB_SESSION = re.compile(r"([0-9]+)(|[a-zA-Z]+[a-zA-Z0-9]*)")


class Folder:
    """The runs of each subject and session under a path. Without a `window`, files are read whole."""

    def __init__(
        self, layout: Layout, window: Preprocessing | None, every_label: bool = False
    ) -> None:
        plan = plan_signals(layout) if window is None else plan_trials(layout, window, every_label)
        self.path, self.marker_counts, self.notices = layout.path, plan.marker_counts, plan.notices
        self.runs = sorted(plan.runs, key=lambda run: natural_order(run.outline.stored.path.name))
        self.classes = sorted({label for run in self.runs for label in run.labels})
        self.ch_names = self._common_channels(layout.data)
        if window is not None:
            self.window = self._common_window(self._common_rate())
        self.subjects, self.task_end = _by_subject_and_session(self.runs), plan.task_end
        infos = (self.info(subject, self.runs[0].sfreq) for subject in self.subjects)
        self.notices += filter(None, dict.fromkeys(Electrodes.of(info).note for info in infos))

    def info(self, subject: Any, sfreq: float | None = None) -> mne.Info:
        """Describe the channels, with the positions that a subject's files give them."""
        outlines = (run.outline for runs in self.subjects[subject].values() for run in runs)
        positions = (outline.positions(self.ch_names) for outline in outlines)
        info = mne.create_info(self.ch_names, sfreq or self.window.sfreq, "eeg")
        return place(info, next((one for one in positions if one is not None), None))

    def cut(
        self, run: Run, context: float, prepare: Callable[..., np.ndarray] | None = None
    ) -> tuple[np.ndarray, int]:
        """Return a run's trials in volts, and the number of extra samples on either side.

        The trials have shape (n_trials, n_channels, n_times + 2 * margin). Those of a continuous
        recording include `context` seconds of it on either side, so that filtering them gives the
        same result as filtering the whole recording. For `prepare`, see `Run.cut`.
        """
        sfreq, tmin, n_times = self.window
        context = context if run.is_continuous else 0
        X = run.cut(self.ch_names, round(context * run.sfreq), prepare)
        if not same_rate(run.sfreq, sfreq):
            X = mne.filter.resample(X, sfreq, run.sfreq, npad="auto", verbose="error")
        margin = round(context * sfreq)
        length = n_times + 2 * margin
        X = reflect(X, (0, max(0, length - X.shape[2])))  # Rounding may have cost a sample.
        start = max(0, min(round((tmin - run.tmin) * sfreq), X.shape[2] - length))
        return X[:, :, start : start + length], margin

    def _common_channels(self, data: Data) -> list[str]:
        recordings = [(run.outline.name, list(run.outline.channels)) for run in self.runs]
        if data.channels:
            return _named_channels(recordings, data)
        limiting = limiting_recordings(recordings)
        common, lost = common_channels(recordings, _how_to_exclude(limiting, data))
        if limiting:
            self.notices.append(
                f"Only {len(common)} of {len(common) + len(lost)} channels are left, since most are "
                f"bad or absent in {', '.join(limiting)}. {_how_to_exclude(limiting, data)}"
            )
        for file in dict.fromkeys(name for name in lost.values() if name not in limiting):
            channels = ", ".join(channel for channel in lost if lost[channel] == file)
            self.notices.append(
                f"Channel {channels} is left out of all files: it is bad or absent in {file}."
            )
        return common

    def _common_rate(self) -> float:
        slowest = min(self.runs, key=lambda run: run.sfreq)
        if faster := [run for run in self.runs if not same_rate(run.sfreq, slowest.sfreq)]:
            self.notices.append(
                f"{len(faster)} file(s), first {faster[0].outline.name}, are resampled to "
                f"{slowest.sfreq:g} Hz, the rate of {slowest.outline.name}."
            )
        return slowest.sfreq

    def _common_window(self, sfreq: float) -> TrialWindow:
        def end(run: Run) -> float:
            return run.tmin + run.n_times / run.sfreq

        latest, shortest = max(self.runs, key=lambda run: run.tmin), min(self.runs, key=end)
        n_times = int((end(shortest) - latest.tmin) * sfreq + 1e-2)
        if n_times < 2:
            raise ValueError(
                f"The trials of {latest.outline.name} and {shortest.outline.name} share no time window."
            )
        if any(run.n_times * sfreq / run.sfreq > n_times + 1 for run in self.runs):
            self.notices.append(
                f"Trials are cropped to {latest.tmin:g}–{end(shortest):g} s, which all files cover "
                f"(see {latest.outline.name} and {shortest.outline.name})."
            )
        return TrialWindow(sfreq, latest.tmin, n_times)


def _named_channels(recordings: list[tuple[str, list[str]]], data: Data) -> list[str]:
    """Find the channels that the user asks for, which every recording must have."""
    known = list(dict.fromkeys(name for _, names in recordings for name in names))
    wanted = [known[row] for row in pick_channels(data.channels or [], known)]
    present = [(file, locate_channels(wanted, names)) for file, names in recordings]
    lacking = {file: None for file, picks in present if len(picks) < len(wanted)}
    if lacking:
        raise ValueError(
            f"Some of the channels {', '.join(wanted)} are bad or absent in {', '.join(lacking)}. "
            + _how_to_exclude(list(lacking), data)
        )
    return wanted


def _how_to_exclude(files: list[str], data: Data) -> str:
    if not files:
        return ""
    names = [re.sub("[\"'$`!]", "?", name) for name in (*(data.exclude or ()), *files)]
    return f'To leave out {"these files" if files[1:] else "this file"}, add --set "data.exclude={names}".'


def _by_subject_and_session(runs: list[Run]) -> dict[Any, dict[str, list[Run]]]:
    """Group runs, under one spelling for each subject and session."""
    subjects = one_spelling(run.subject for run in runs)
    are_numbers = all(name.isdecimal() for name in subjects)
    sessions = one_spelling(run.session for run in runs)
    session_names = _session_names(set(sessions.values()))
    grouped: dict[Any, dict[str, list[Run]]] = defaultdict(dict)
    for run in sorted(runs, key=lambda run: natural_order(run.session)):
        subject = int(run.subject) if are_numbers else subjects[run.subject]
        grouped[subject].setdefault(session_names[sessions[run.session]], []).append(run)
    return {name: grouped[name] for name in sorted(grouped, key=lambda s: natural_order(str(s)))}


def _session_names(labels: set[str]) -> dict[str, str]:
    """Keep session labels that MOABB accepts. Otherwise prefix the index that it requires."""
    matches = [_MOABB_SESSION.fullmatch(label) for label in labels]
    if len({int(match[1]) for match in matches if match}) == len(labels):
        return {label: label for label in labels}
    names = {}
    for number, label in enumerate(sorted(labels, key=natural_order)):
        word = re.sub("[^a-zA-Z0-9]", "", label)
        names[label] = f"{number}{'ses' if word[:1].isdigit() else ''}{word}"
    return names
