"""The plot of ``inspect --plot``, in which a wrong unit, rate or window is plain to see."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage, signal

from .._core.channels import electrode_of
from ..datasets.inspection import RawSession
from .palette import GREY, PALETTE, plain

_BANDS = {"Mu": (8.0, 13.0), "Beta": (13.0, 30.0)}
# Over the left motor cortex, the midline and the right one, the best electrode first.
_CENTRAL = (
    ("c3", "cp3", "fc3", "c5", "c1", "cp5", "fc5", "cp1", "fc1"),
    ("cz", "cpz", "fcz"),
    ("c4", "cp4", "fc4", "c6", "c2", "cp6", "fc6", "cp2", "fc2"),
)
_MOST_NAMED = 8  # sessions in the legend
_SMOOTHING = 0.5  # seconds


def plot_inspection(sessions: Iterable[RawSession], title: str) -> Figure:
    """Draw each session's spectrum, and each class's mu and beta power over time."""
    spectra, courses, shown = {}, defaultdict(list), None
    for session in sessions:
        spectra[session.name] = _spectrum(session)
        shown = shown or (session, _central_channels(session.ch_names))
        first, channels = shown
        if set(channels) <= set(session.ch_names):
            for key, course in _power_courses(session, channels):
                courses[key].append([np.interp(first.times, session.times, one) for one in course])
    figure = Figure(figsize=(5 + 2.6 * len(channels), 5.6), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(5, 2.6 * len(channels)))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    _draw_spectra(left.subplots(), spectra)
    grid = right.subplots(2, len(channels), sharex=True, sharey="row", squeeze=False)
    classes = sorted({label for _, label in courses})
    for (band, label), found in sorted(courses.items()):
        means = np.ma.masked_invalid(found).mean(axis=0).filled(np.nan)
        number = classes.index(label)
        style = {"color": PALETTE[number % len(PALETTE)], "linestyle": ("-", "--")[number % 2]}
        for axes, mean in zip(grid[list(_BANDS).index(band)], means, strict=True):
            axes.plot(first.times, mean, label=plain(label), **style)
    _label_courses(grid, channels, first)
    right.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    baseline = "the time before the cue" if _has_baseline(first) else "the trial's mean"
    right.suptitle(f"Power against {baseline}\nThe shaded window is used", fontsize=10)
    figure.suptitle(plain(title), fontweight="bold")
    return figure


def _central_channels(ch_names: list[str]) -> list[str]:
    """Choose the electrodes nearest to C3, Cz and C4, or else up to four of any."""
    by_place = {electrode_of(name): name for name in ch_names}
    nearest = (next((by_place[e] for e in site if e in by_place), None) for site in _CENTRAL)
    evenly = np.linspace(0, len(ch_names) - 1, min(4, len(ch_names))).round().astype(int)
    return list(filter(None, nearest)) or [ch_names[row] for row in evenly]


def _spectrum(session: RawSession) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and the median density over trials and channels, in µV²/Hz."""
    first, last = session.window
    X = session.X[..., (session.times >= first - 1e-9) & (session.times <= last + 1e-9)]
    freqs, density = signal.welch(
        X, session.sfreq, nperseg=min(X.shape[2], round(2 * session.sfreq))
    )
    is_shown = (freqs >= 1) & (freqs <= 70) & (freqs < session.sfreq / 2)
    return freqs[is_shown], np.median(density, axis=(0, 1))[is_shown]


def _has_baseline(session: RawSession) -> bool:
    return bool(session.is_recorded[:, session.times < 0].sum(axis=1).mean() > session.sfreq / 2)


def _power_courses(
    session: RawSession, channels: list[str]
) -> Iterable[tuple[tuple[str, str], np.ndarray]]:
    """Yield, for each band and class, the change of power in dB, of shape (n_channels, n_times)."""
    X = session.X[:, [session.ch_names.index(name) for name in channels]]
    is_baseline = session.times < 0 if _has_baseline(session) else np.ones(X.shape[2], bool)
    unrecorded = np.repeat(~session.is_recorded[:, None], len(channels), axis=1)
    for band, (low, high) in _BANDS.items():
        if low >= (high := min(high, 0.45 * session.sfreq)):
            continue
        sections = signal.butter(4, (low, high), "bandpass", fs=session.sfreq, output="sos")
        power = signal.sosfiltfilt(sections, X, padtype="even", padlen=X.shape[2] - 1) ** 2
        smooth = ndimage.uniform_filter1d(power, max(1, round(_SMOOTHING * session.sfreq)))
        # The mean of logarithms lets no single artefact dominate.
        levels = np.ma.array(10 * np.log10(np.maximum(smooth, 1e-30)), mask=unrecorded)
        levels -= levels[..., is_baseline].mean(axis=(0, 2))[:, None]
        for label in np.unique(session.y).tolist():
            yield (band, label), levels[session.y == label].mean(axis=0).filled(np.nan)


def _draw_spectra(axes: Axes, spectra: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    top = max(freqs.max(initial=2) for freqs, _ in spectra.values())
    grid = np.linspace(1, top, 100)
    # A rough guide: the density of scalp EEG falls with frequency, and is 0.1 to 100 µV²/Hz at 10 Hz.
    guide = (10 / grid) ** 1.5
    axes.fill_between(grid, 0.1 * guide, 100 * guide, color="0.92", label="Usual for scalp EEG")
    for number, (name, (freqs, density)) in enumerate(spectra.items()):
        label = plain(f"Session {name}") if len(spectra) <= _MOST_NAMED else None
        axes.plot(freqs, density, color=PALETTE[number % 7], linewidth=1, label=label)
    for hertz, name in ((8, "mu"), (13, ""), (50, "mains"), (60, "")):
        if hertz < top:
            axes.axvline(hertz, color=GREY, linestyle=":", linewidth=0.8)
            axes.text(
                hertz + 0.6, 0.98, name, color=GREY, va="top", transform=axes.get_xaxis_transform()
            )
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
