"""Where electrodes lie on the scalp, from their names or from a montage."""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from .channels import electrode_of, plain_name, standard_montage

HEAD_CENTRE = (0.0, 0.015, 0.045)  # in metres, in MNE's head coordinates
_RADIUS = 0.095
_MOST_DISAGREEMENT = 0.04  # metres between a channel's position and that of its name
# Seen from the centre of a head, for montages without 10-05 names.
_DIRECTIONS = {"C3": (-0.72, 0.05, 0.69), "Cz": (0.0, 0.05, 1.0), "C4": (0.72, 0.05, 0.69)}


def standard_positions(ch_names: Sequence[str]) -> np.ndarray:
    """Return the position of each 10-05 name in metres, and NaN for any other name."""
    known = _standard_positions()
    return np.array([known.get(electrode_of(plain_name(n)), np.full(3, np.nan)) for n in ch_names])


def montage_positions(info: mne.Info) -> np.ndarray:
    """Return each channel's own position in metres, and NaN where it has none."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.where(positions.any(axis=1, keepdims=True), positions, np.nan)


def head_positions(info: mne.Info) -> np.ndarray:
    """Return each channel's own position, or else that of its name, or else NaN."""
    own = montage_positions(info)
    return np.where(np.isfinite(own), own, standard_positions(info["ch_names"]))


def scalp_positions(info: mne.Info) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the electrodes' positions, and those of C3, Cz and C4 on the same head.

    Names are used, unless the montage shows that they are not those of the 10-05 system.
    """
    by_name, own = standard_positions(info["ch_names"]), montage_positions(info)
    is_placed = np.isfinite(own).all(axis=1)
    agrees = np.linalg.norm(by_name - own, axis=1)[is_placed] < _MOST_DISAGREEMENT
    if not is_placed.any() or agrees.mean() > 0.5:
        sites = dict(zip(_DIRECTIONS, standard_positions(list(_DIRECTIONS)), strict=True))
        return np.where(np.isfinite(by_name), by_name, own), sites
    outwards = own - _centre(own[is_placed])
    sites = {name: _RADIUS * np.array(direction) for name, direction in _DIRECTIONS.items()}
    return _RADIUS * outwards / np.linalg.norm(outwards, axis=1, keepdims=True), sites


def _centre(positions: np.ndarray) -> np.ndarray:
    """Fit a sphere, if there are enough electrodes for that."""
    if len(positions) < 16:
        return np.array(HEAD_CENTRE)
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    return np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]


@cache
def _standard_positions() -> dict[str, np.ndarray]:
    montage = mne.channels.transform_to_head(standard_montage())
    return {name.casefold(): place for name, place in montage.get_positions()["ch_pos"].items()}
