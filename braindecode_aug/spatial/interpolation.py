"""Estimate the channels of one montage from those of another."""

import mne
import numpy as np

from .._core.electrodes import HEAD_CENTRE, Electrodes


def interpolation_matrix(given: mne.Info, wanted: mne.Info) -> np.ndarray:
    """Return the matrix, (n_wanted, n_given), that keeps shared channels and interpolates others.

    It uses MNE's spherical splines.
    """
    source, target = Electrodes.of(given), Electrodes.of(wanted)
    shared = target.locate_in(source)
    missing = [i for i, name in enumerate(target.names) if name not in shared]
    source_positions, missing_positions = source.positions, target.positions[missing]
    placed = np.flatnonzero(np.isfinite(source_positions).all(axis=1))
    is_unplaceable = np.isnan(missing_positions).any(axis=1) | (len(placed) < 2)
    if is_unplaceable.any():
        name = wanted["ch_names"][missing[is_unplaceable.argmax()]]
        raise ValueError(
            f"The donors lack the channel {name}, and it can be interpolated only if it and the donors' "
            "channels have 10-05 names or positions. Name the channels, or drop that one."
        )
    names = [str(i) for i in range(len(placed) + len(missing))]
    info = mne.create_info(names, 1.0, "eeg")
    positions = dict(zip(names, [*source_positions[placed], *missing_positions], strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    info["bads"] = names[len(placed) :]
    impulses = mne.EvokedArray(np.eye(len(names), len(placed)), info, verbose="error")
    impulses.interpolate_bads(origin=tuple(HEAD_CENTRE), verbose="error")
    matrix = np.zeros((wanted["nchan"], given["nchan"]))
    matrix[np.ix_(np.array(missing), placed)] = impulses.data[len(placed) :]
    for name, column in shared.items():
        matrix[wanted["ch_names"].index(name), column] = 1
    return matrix
