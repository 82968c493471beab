"""The plot of ``inspect --plot``, in which a wrong unit, rate or window is plain to see."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage, signal, stats

from .._core.electrodes import Electrodes
from ..datasets.inspection import RawSession
from .palette import GREY, PALETTE, legend_below, plain

_BANDS = {"Mu": (8.0, 13.0), "Beta": (13.0, 30.0)}
_REACH = 0.05  # metres from C3, Cz or C4, within which another electrode stands in
_MOST_NAMED = 7  # sessions in the legend
_SMOOTHING = 0.5  # seconds
_FEWEST_PEOPLE = 5  # for an interval over people; with fewer, it is over trials


def plot_inspection(sessions: Iterable[RawSession], title: str) -> Figure:
    """Draw each session's spectrum, and each class's mu and beta power over time."""
    spectra, counts, people, shown = {}, Counter[str](), set(), None
    courses: dict[tuple[str, str], dict[Any, _Mean]] = defaultdict(lambda: defaultdict(_Mean))
    for session in sessions:
        spectra[session.name] = _spectrum(session)
        counts.update(session.y.tolist())
        people.add(session.subject)
        shown = shown or (session, _central_channels(session.electrodes))
        first, channels = shown
        if set(channels) <= set(session.electrodes.names):
            nearest = np.searchsorted(session.times[:-1], first.times - 1e-9)
            for key, levels in _power_courses(session, channels):
                courses[key][session.subject].add(levels[..., nearest])
    widths = (5, 2.6 * len(channels))
    figure = Figure(figsize=(sum(widths), 5.8), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=widths).flat
    _draw_spectra(left.subplots(), spectra)
    grid = right.subplots(2, len(channels), sharex=True, sharey="row", squeeze=False)
    over_people = len(people) >= _FEWEST_PEOPLE
    for (band, label), by_person in sorted(courses.items()):
        number = sorted(counts).index(label)
        colour, dashes = PALETTE[number % len(PALETTE)], ("-", "--", ":", "-.")[number % 4]
        means, margins = _pooled(by_person.values(), over_people).interval()
        name, times = plain(f"{label} ({counts[label]})"), first.times
        for axes, mean, margin in zip(grid[list(_BANDS).index(band)], means, margins, strict=True):
            axes.fill_between(times, mean - margin, mean + margin, color=colour, alpha=0.18, lw=0)
            axes.plot(times, mean, dashes, color=colour, label=name)
    _label_courses(grid, channels, first)
    legend_below(right, grid[0, 0], ncols=4)
    baseline = "the time before the cue" if _has_baseline(first) else "the trial's mean"
    right.suptitle(
        f"Power against {baseline}, with 95% intervals over {'people' if over_people else 'trials'}\n"
        "The grey window is used",
        fontsize=10,
    )
    figure.suptitle(
        f"{plain(title)}: {counts.total()} trials of {len(people)} subject(s) in {len(spectra)} "
        f"session(s), {len(first.electrodes.names)} channels at {first.sfreq:g} Hz",
        fontweight="bold",
    )
    return figure


class _Mean:
    """The running mean of curves that lack some values, and its uncertainty."""

    def __init__(self) -> None:
        self.sums: Any = 0.0  # the count, the sum and the sum of squares

    def add(self, curves: np.ndarray) -> None:
        self.sums += np.nansum([np.isfinite(curves), curves, curves**2], axis=1)

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean, and half the width of its 95% interval."""
        count, total, squares = self.sums
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = total / count
            error = np.sqrt((squares / count - mean**2).clip(0) / (count - 1))
        return mean, stats.t.ppf(0.975, count - 1) * error


def _pooled(people: Iterable[_Mean], over_people: bool) -> _Mean:
    pooled = _Mean()
    for person in people:
        if over_people:
            pooled.add(person.interval()[0][None])
        else:
            pooled.sums += person.sums
    return pooled


def _central_channels(electrodes: Electrodes) -> list[str]:
    """Choose the electrodes nearest to C3, Cz and C4, or else up to four of any."""
    nearest = (electrodes.nearest(site, _REACH) for site in ("C3", "Cz", "C4"))
    rows = list(dict.fromkeys(row for row in nearest if row is not None))
    n_channels = len(electrodes.names)
    evenly = np.linspace(0, n_channels - 1, min(4, n_channels)).round().astype(int)
    return [electrodes.names[row] for row in rows or evenly]


def _spectrum(session: RawSession) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and the median density over trials and channels, in µV²/Hz."""
    first, last = session.window
    X = session.X[..., (session.times >= first - 1e-9) & (session.times <= last + 1e-9)]
    length = min(X.shape[2], round(2 * session.sfreq))
    freqs, density = signal.welch(X, session.sfreq, nperseg=length)
    is_shown = (freqs >= 1) & (freqs <= 70) & (freqs < session.sfreq / 2)
    return freqs[is_shown], np.median(density, axis=(0, 1))[is_shown]


def _has_baseline(session: RawSession) -> bool:
    return bool(session.is_recorded[:, session.times < 0].sum(axis=1).mean() > session.sfreq / 2)


def _power_courses(
    session: RawSession, channels: list[str]
) -> Iterable[tuple[tuple[str, str], np.ndarray]]:
    """Yield, for each band and class, the change of power in dB, (n_trials, n_channels, n_times)."""
    X = session.X[:, [session.electrodes.names.index(name) for name in channels]]
    is_baseline = session.times < 0 if _has_baseline(session) else np.ones(X.shape[2], bool)
    width = max(1, round(_SMOOTHING * session.sfreq))
    # A channel that stands still has no power, and smoothing spreads that to both sides.
    n_flat = width // 2 + 2
    is_still = ndimage.maximum_filter1d(X, n_flat) == ndimage.minimum_filter1d(X, n_flat)
    unrecorded = ndimage.maximum_filter1d(is_still | ~session.is_recorded[:, None], 2 * width)
    unrecorded[..., : width // 2] = unrecorded[..., -(width // 2) - 1 :] = True  # The filter rings.
    for band, (low, high) in _BANDS.items():
        if low >= (high := min(high, 0.45 * session.sfreq)):
            continue
        sections = signal.butter(4, (low, high), "bandpass", fs=session.sfreq, output="sos")
        power = signal.sosfiltfilt(sections, X, padtype="even", padlen=X.shape[2] - 1) ** 2
        smooth = ndimage.uniform_filter1d(power, width)
        # The mean of logarithms lets no single artefact dominate.
        levels = np.ma.array(10 * np.log10(np.maximum(smooth, 1e-30)), mask=unrecorded)
        levels -= levels[..., is_baseline].mean(axis=(0, 2))[:, None]
        for label in np.unique(session.y).tolist():
            yield (band, label), levels[session.y == label].filled(np.nan)


def _draw_spectra(axes: Axes, spectra: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    top = max(freqs.max(initial=2) for freqs, _ in spectra.values())
    grid = np.linspace(1, top, 100)
    # A rough guide: the density of scalp EEG falls with frequency, and is 0.1 to 100 µV²/Hz at 10 Hz.
    guide = (10 / grid) ** 1.5
    axes.fill_between(grid, 0.1 * guide, 100 * guide, color="0.92", label="Usual for scalp EEG")
    for number, (name, (freqs, density)) in enumerate(spectra.items()):
        if len(spectra) <= _MOST_NAMED:
            axes.plot(freqs, density, color=PALETTE[number], lw=1, label=plain(f"Session {name}"))
        else:  # So many colours could not be told apart.
            label = None if number else "One line for each session"
            axes.plot(freqs, density, color=GREY, alpha=0.6, lw=0.7, label=label)
    for hertz, name in ((8, "mu"), (13, ""), (50, "mains"), (60, "")):
        if hertz < top:
            axes.axvline(hertz, color=GREY, linestyle=":", linewidth=0.8)
            transform = axes.get_xaxis_transform()
            axes.text(hertz + 0.6, 0.98, name, color=GREY, va="top", transform=transform)
    axes.set(yscale="log", xlim=(0, top), xlabel="Frequency (Hz)", ylabel="Power density (µV²/Hz)")
    axes.set_title(f"Unfiltered spectrum of {len(spectra)} session(s)", fontsize=10)
    axes.legend(loc="lower left", fontsize=8, frameon=False)


def _label_courses(grid: np.ndarray, channels: list[str], session: RawSession) -> None:
    for axes in grid.flat:
        axes.axvspan(*session.window, color="0.92", zorder=0)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.axhline(0, color=GREY, linewidth=0.5)
    for column, name in zip(grid.T, channels, strict=True):
        column[0].set_title(plain(name), fontsize=10)
        column[1].set_xlabel("Seconds after the cue")
    for row, (band, (low, high)) in zip(grid, _BANDS.items(), strict=True):
        row[0].set_ylabel(f"{band}, {low:g}–{high:g} Hz (dB)")
