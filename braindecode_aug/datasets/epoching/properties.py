"""Decide a recording's usable channels, its sampling rate and its unit."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.channels import (
    channel_key,
    electrode_of,
    is_standard,
    locate_channels,
    plain_name,
    standard_spelling,
)
from ..._core.units import MICROVOLTS_PER_VOLT, USUAL_MICROVOLTS
from ..formats.recording import NotARecordingError, Recording
from ..settings import Data

_NOT_EEG = re.compile(
    r"e[ocmk]g|\bacc|gyro|^aux|trig|marker|^stim|status|batt|count|index|time|resp|gsr|ppg|temp|valid|"
    r"^(cq|eq)\b|quality|interpolated|^(erg|plet|misc|analog|digital|photo|audio|pulse|spo2|sync)|"
    r"^(eda|ain|bip|dc|mic)(\b|\d)|^[xyz] dir",
    re.IGNORECASE,
)
# BioSemi uses this name for its external electrodes, but OpenBCI uses it for every channel.
_EXTERNAL = re.compile(r"^(exg|ext?) ?\d", re.IGNORECASE)
_TOLERANCE = 0.02  # the relative difference allowed between the amplifier's and the PC's clock
# The root mean square of scalp EEG in this band, in volts. Mains hum and drift lie outside it.
_BAND, _PLAUSIBLE_AMPLITUDES = (7, 30), (5e-8, 1e-3)
_USUAL_AMPLITUDE = USUAL_MICROVOLTS / MICROVOLTS_PER_VOLT
# Sessions in the same unit differ by less than this factor, and in different units by more.
_SAME_UNIT = 150
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_NAMES = {1e6: "megavolts", 1.0: "volts", 1e-3: "millivolts", 1e-6: "microvolts", 1e-9: "nanovolts"}


def choose_channels(recording: Recording, data: Data) -> dict[str, int]:
    """Map the name of each usable EEG channel to its row, noting those that are left out."""
    names = list(recording.ch_names)
    exclusions = [recording.excluded.get(name) for name in names]
    rows = [row for row in range(len(names)) if exclusions[row] != "stim"]

    def leave_out(unwanted: list[int], reason: str) -> None:
        if unwanted:
            listed = ", ".join(names[row] for row in unwanted)
            recording.notes.append(f"Left out, as {reason}: {listed}.")
            rows[:] = [row for row in rows if row not in unwanted]

    leave_out([row for row in rows if exclusions[row] == "bad"], "marked bad")
    leave_out([row for row in rows if exclusions[row]], "not EEG by type")
    if not (data.ch_names and len(data.ch_names) == len(rows)):
        requested = locate_channels(data.channels or [], names).values()
        others = [row for row in rows if _is_not_eeg(names[row])]
        external = [row for row in rows if _EXTERNAL.search(names[row]) and row not in others]
        others += external if len(others) + len(external) < len(rows) else []
        leave_out(sorted(set(others) - set(requested)), "not EEG by name (data.channels overrides)")
    if data.ch_names:
        if len(data.ch_names) != len(rows):
            present = ", ".join(names[row] for row in rows)
            raise ValueError(
                f"data.ch_names has {len(data.ch_names)} names for its {len(rows)} channels: {present}."
            )
        for row, name in zip(rows, data.ch_names, strict=True):
            names[row] = name
    leave_out([row for row in rows if _is_railed(recording.X[..., row, :])], "flat or railed")
    pulses = [row for row in rows if _holds_pulses(recording.X[..., row, :])]
    if len(pulses) < len(rows) / 2:  # Otherwise the amplifier is coarse, or the signal simulated.
        leave_out(pulses, "a trigger channel")
    if not rows:
        raise NotARecordingError("every channel is flat, railed or not EEG.")
    chosen = {standard_spelling(plain_name(names[row])): row for row in rows}
    if len(set(map(channel_key, chosen))) < len(rows):
        raise ValueError("two of its channels have the same name. Name them with data.ch_names.")
    return chosen


def _is_not_eeg(name: str) -> bool:
    return bool(_NOT_EEG.search(name.replace("_", " "))) and not is_standard(electrode_of(name))


def _is_railed(values: np.ndarray) -> bool:
    """Return whether a channel is empty, or at its extremes in over a quarter of its samples."""
    values = values[np.isfinite(values)]
    return not values.size or np.mean((values == values.min()) | (values == values.max())) > 0.25


def _holds_pulses(values: np.ndarray) -> bool:
    """Return whether a channel only jumps between two levels, with far less noise than EEG has."""
    values = values[np.isfinite(values)].astype(float)
    levels = (values - values.min()) / np.ptp(values)
    is_high, is_low = levels > 0.98, levels < 0.02
    # A dropout also lies far from the signal, but it is constant while the signal is not.
    noises = [np.abs(np.diff(levels[part])).mean() for part in (is_high, is_low) if part.sum() > 8]
    is_even = len(noises) == 2 and max(noises) <= 10 * min(noises)
    return bool(is_even and np.mean(is_high | is_low) > 0.99 and np.diff(is_high).sum() >= 8)


def file_sfreq(recording: Recording) -> float | None:
    """Return the rate that a file states or that its time stamps imply."""
    stated, stamped = recording.sfreq, recording.stamped_sfreq
    if stamped is None or (stated and abs(stamped / stated - 1) < _TOLERANCE):
        return stated
    return float(round(stamped) if abs(round(stamped) / stamped - 1) < 5e-3 else round(stamped, 2))


def restore_nominal_rates(recordings: Sequence[Recording]) -> None:
    """Use the nominal rate where time stamps imply a lower one, if other recordings confirm it.

    Such a recording has lost samples, rather than been sampled more slowly.
    """
    stamped = [(one.sfreq, file_sfreq(one) or 0.0) for one in recordings if one.stamped_sfreq]
    for recording in recordings:
        nominal, measured = recording.sfreq, file_sfreq(recording)
        if not (nominal and measured and measured < nominal):
            continue
        rates = np.array([rate for stated, rate in stamped if stated == nominal])
        if (rates == nominal).sum() >= np.isclose(rates, measured, rtol=_TOLERANCE).sum():
            recording.stamped_sfreq = None
            recording.notes.append(
                f"About {1 - measured / nominal:.0%} of its samples were lost, at positions that the time "
                f"stamps do not show. It is read at the nominal {nominal:g} Hz, like the other files."
            )


def choose_rates(recordings: Sequence[Recording], given: float | None) -> list[float]:
    """Return each recording's sampling rate.

    `given` overrides the stored rates. If some files lack a rate, it applies to those files only.
    """
    restore_nominal_rates(recordings)
    overrides = all(map(file_sfreq, recordings))
    return [_choose_rate(recording, given, overrides) for recording in recordings]


def _choose_rate(recording: Recording, given: float | None, overrides: bool) -> float:
    """Return a recording's sampling rate, and note any source that disagrees with it."""
    sfreq, notes = file_sfreq(recording), recording.notes
    if sfreq is None:
        return given or np.nan
    is_stamped = sfreq != recording.sfreq
    source = "the time stamps show" if is_stamped else "the file states"
    if given and np.isclose(sfreq, given, rtol=_TOLERANCE if is_stamped else 1e-3):
        return given if is_stamped else sfreq
    if given and overrides:
        stamps_agree = np.isclose(recording.stamped_sfreq or 0, sfreq, rtol=_TOLERANCE)
        source = "the time stamps show" if stamps_agree else source
        notes.append(f"The rate is {given:g} Hz, as --sfreq says, although {source} {sfreq:g} Hz.")
        return given
    if given:
        notes.append(f"--sfreq applies only to files without a rate. Here {source} {sfreq:g} Hz.")
    elif is_stamped:
        instead = f", and not the nominal {recording.sfreq:g} Hz" if recording.sfreq else ""
        notes.append(
            f"The rate is taken as {sfreq:g} Hz, which {source}{instead} (--sfreq overrides)."
        )
    return sfreq


def amplitude_and_offsets(
    X: np.ndarray, rows: Sequence[int], sfreq: float
) -> tuple[float, np.ndarray]:
    """Return the median channel's RMS in the mu and beta bands, and the large DC offsets.

    `X` has shape (..., n_channels, n_times). The offsets have shape (len(rows),), with 0 for small
    ones. The amplitude is 0 for a recording that never varies within a second.
    """
    length = min(X.shape[-1], max(2, round(sfreq)))
    freqs, taper = np.fft.rfftfreq(length, 1 / sfreq), np.hanning(length + 2)[1:-1]
    in_band = (freqs >= _BAND[0]) & (freqs <= _BAND[1])
    amplitudes, offsets = [], []
    for row in rows:
        windows = X[..., row, : X.shape[-1] // length * length].reshape(-1, length).astype(float)
        windows = windows[np.isfinite(windows).all(axis=1)]
        offsets.append(np.median(windows.mean(axis=1)) if len(windows) else 0.0)
        if len(varying := windows[np.ptp(windows, axis=1) > 0]):
            centred = varying - varying.mean(axis=1, keepdims=True)
            spectra = np.fft.rfft(centred * taper)[:, in_band]
            power = 2 * (np.abs(spectra) ** 2).sum(axis=1) / (length * (taper**2).sum())
            amplitudes.append((_lower_median(varying.std(axis=1)), _lower_median(np.sqrt(power))))
    if not amplitudes:
        return 0.0, np.zeros(len(rows))
    broadband, band_amplitude = np.median(amplitudes, axis=0)
    amplitude = float(max(band_amplitude, broadband / 30))  # A filter may have emptied the band.
    return amplitude, np.where(np.abs(offsets) > 10 * broadband, offsets, 0.0)


def factors_to_volts(amplitudes: Sequence[float], have_units: Sequence[bool]) -> list[float]:
    """Find the power of 1000 that gives each file the amplitude of EEG in volts.

    Files of similar amplitude share a factor, whatever their order. Those that state a plausible
    unit set the scale.
    """
    amplitude, usual = np.array(amplitudes, float), None
    factors = np.where(amplitude > 0, 0.0, 1.0)  # 0 until it is decided
    low, high = _PLAUSIBLE_AMPLITUDES
    is_trusted = np.array(have_units, bool) & (amplitude > low) & (amplitude < high)
    while (is_undecided := factors == 0).any():
        has_anchor = usual is None and is_trusted.any()
        typical = _lower_median(amplitude[is_trusted if has_anchor else is_undecided])
        ratio = 1.0 if has_anchor else (usual or _USUAL_AMPLITUDE) / typical
        factor = 1000.0 ** round(np.log10(ratio) / 3)
        is_similar = (amplitude > typical / _SAME_UNIT) & (amplitude < typical * _SAME_UNIT)
        factors[is_undecided & is_similar] = factor
        usual = usual or typical * factor
    return factors.tolist()


def unit_note(factor: float, has_unit: bool) -> list[str]:
    """Return a note on the unit that was assumed, unless it is the one that the file states."""
    if has_unit and factor == 1:
        return []
    known = (name for volts, name in _NAMES.items() if np.isclose(volts / factor, 1))
    problem = "wrong or missing" if has_unit else "not given"
    unit = next(known, f"{factor:g} V")
    return [
        f"The unit is {problem}; by their amplitude, values are taken as {unit} (data.unit overrides)."
    ]


def _lower_median(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, method="lower"))
