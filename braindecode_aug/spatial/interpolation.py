"""Estimate the channels of one montage from those of another."""

import mne
import numpy as np

from .._core.electrodes import HEAD_CENTRE, Electrodes


def interpolation_matrix(given: mne.Info, wanted: mne.Info) -> np.ndarray:
    """Return the matrix, (n_wanted, n_given), that keeps shared channels and interpolates others.

    It uses MNE's spherical splines.
    """
    theirs, own = Electrodes.of(given), Electrodes.of(wanted)
    found = own.locate_in(theirs)
    missing = [i for i, name in enumerate(own.names) if name not in found]
    known, unknown = theirs.positions, own.positions[missing]
    placed = np.flatnonzero(np.isfinite(known).all(axis=1))
    lost = np.array(missing, int)[np.isnan(unknown).any(axis=1) | (len(placed) < 2)]
    if len(lost):
        raise ValueError(
            f"The donors lack the channel {wanted['ch_names'][lost[0]]}, and it can be interpolated only "
            "if it and theirs have 10-05 names or positions. Name the channels, or drop that one."
        )
    names = [str(i) for i in range(len(placed) + len(missing))]
    info = mne.create_info(names, 1.0, "eeg")
    positions = dict(zip(names, [*known[placed], *unknown], strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    info["bads"] = names[len(placed) :]
    impulses = mne.EvokedArray(np.eye(len(names), len(placed)), info, verbose="error")
    impulses.interpolate_bads(origin=tuple(HEAD_CENTRE), verbose="error")
    matrix = np.zeros((wanted["nchan"], given["nchan"]))
    matrix[np.ix_(np.array(missing), placed)] = impulses.data[len(placed) :]
    for name, column in found.items():
        matrix[wanted["ch_names"].index(name), column] = 1
    return matrix
