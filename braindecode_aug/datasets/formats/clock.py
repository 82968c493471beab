"""Read the sampling rate, and the places where samples were lost, from time stamps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LONGEST_BRIDGE = 0.02  # A loss of up to this many seconds is interpolated; a longer one is a gap.
_LONGEST_BURST = 1.5  # seconds between two deliveries of samples
_CLOCK_RESET = -0.5  # a step in seconds
_EARLY_MARKER = 0.1  # seconds by which a marker may precede the end of a gap


@dataclass(frozen=True)
class Clock:
    """The time of each sample, and its index after short losses are interpolated."""

    sfreq: float
    times: np.ndarray
    positions: np.ndarray
    after_gaps: np.ndarray  # the samples of the file that follow a gap

    @property
    def n_bridged(self) -> int:
        return int(self.positions[-1]) + 1 - len(self.positions)

    def place(self, times: np.ndarray) -> np.ndarray:
        """Convert times to sample indices. A time in a gap maps to before it, so its trial is dropped."""
        end = self.positions[-1] + 1
        positions = np.interp(times, self.times, self.positions, left=-end, right=end)
        following = np.searchsorted(self.times, times, "right").clip(1, len(self.times) - 1)
        is_late = self.times[following] - times < _EARLY_MARKER
        beside_gap = self.positions[np.where(is_late, following, following - 1)]
        return np.where(np.isin(following, self.after_gaps), beside_gap, positions)

    def bridge(self, X: np.ndarray) -> np.ndarray:
        """Interpolate the short losses of a signal of shape (n_channels, n_times)."""
        if not self.n_bridged:
            return X
        grid = np.arange(self.positions[-1] + 1)
        return np.array([np.interp(grid, self.positions, channel) for channel in X])


def read_clock(stamps: np.ndarray) -> Clock:
    """Interpret one time stamp a sample, in seconds. They may jitter, or come in bursts."""
    steps = np.diff(stamps)
    is_reset = steps < _CLOCK_RESET
    running = steps[~is_reset & (steps < _LONGEST_BURST)]
    if not (len(running) and (mean_step := running.mean()) > 0):
        raise ValueError("its time stamps do not increase.")
    times, n_lost = stamps, np.zeros(len(steps), int)
    if period := _exact_period(steps[~is_reset]):
        n_lost = np.rint(steps / period).astype(int) - 1
        is_gap = n_lost > max(1, LONGEST_BRIDGE / period)
    else:
        # The last sample of a burst has waited least, so its stamp is the most accurate.
        is_bursty = np.median(steps) < 0.3 * mean_step
        ends = np.flatnonzero(np.r_[np.abs(steps) > 0.3 * mean_step, True] | ~is_bursty)
        period, is_gap = _noisy_period(np.where(is_reset, mean_step, steps), ends, mean_step)
        samples = np.arange(len(stamps))
        own_end = ends[np.searchsorted(ends, samples)]
        times = stamps[own_end] - (own_end - samples) * period
    is_gap |= is_reset
    positions = np.r_[0, np.cumsum(1 + np.where(is_gap, 0, n_lost))]
    return Clock(1 / period, np.maximum.accumulate(times), positions, np.flatnonzero(is_gap) + 1)


def _exact_period(steps: np.ndarray) -> float | None:
    """Return the sampling period, if the stamps are accurate enough to count lost samples."""
    usual = np.median(steps)
    if not usual > 0 or steps.min() < usual / 2:
        return None
    period = float(steps[steps < 1.5 * usual].mean())
    multiples = np.rint(steps / period)
    errors, is_loss = np.abs(steps / period - multiples), multiples > 1
    if errors[multiples <= 2].max() > 0.42 or is_loss.mean() > 0.2:
        return None
    # Frequent irregular jumps are not losses: packets were stamped with a wrong nominal rate.
    are_frequent = is_loss.sum() > steps.sum() / 2
    if are_frequent and np.median(errors[is_loss]) > 2 * np.median(errors[~is_loss]) + 0.05:
        return None
    return period


def _noisy_period(
    steps: np.ndarray, ends: np.ndarray, mean_step: float
) -> tuple[float, np.ndarray]:
    """Estimate the sampling period, and mark the steps that are gaps.

    The lag is how far a time stamp is behind a regular clock. Jitter raises and lowers it, whereas
    a loss raises it permanently. So a gap is a lasting rise that is larger than nearly every fall.
    """
    times, is_gap = np.r_[0, np.cumsum(steps)][ends], np.zeros(len(steps), bool)
    if len(ends) < 3:
        return mean_step, steps > _LONGEST_BURST
    seconds, counts = np.diff(times), np.diff(ends)
    stride = int(np.clip(250 / counts.mean(), 1, max(1, len(ends) // 4)))
    slopes = (times[stride:] - times[:-stride]) / (ends[stride:] - ends[:-stride])
    period = float(min(np.median(slopes), mean_step))
    window = max(8, round(1 / (mean_step * counts.mean())))
    for _ in range(5):
        lag = times - ends * period
        least_ahead = pd.Series(lag[:0:-1]).rolling(window, min_periods=1).min().to_numpy()[::-1]
        rise = least_ahead - lag[:-1]
        jitter = min(-np.quantile(rise, 0.01), 0.5)
        is_loss = rise > max(jitter, LONGEST_BRIDGE, 1.5 * period)
        if is_loss.all():
            break
        period = float(seconds[~is_loss].sum() / counts[~is_loss].sum())
    is_gap[ends[:-1][is_loss]] = True
    return period, is_gap
