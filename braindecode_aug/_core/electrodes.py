"""Where a recording's electrodes lie, by their names or their positions. No other module decides.

Positions come in any frame, unit and centre. Here they are all on one standard head: in metres,
with x to the right, y to the nose and z up, as MNE's head coordinates have it.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import mne
import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist

from .channels import electrode_of, locate_channels, plain_name, standard_montage

HEAD_CENTRE = np.array([0.0, 0.015, 0.045])
_RADIUS = 0.095
# Seen from the centre of a head, for montages without 10-05 names.
_DIRECTIONS = {"C3": (-0.72, 0.05, 0.69), "Cz": (0.0, 0.05, 1.0), "C4": (0.72, 0.05, 0.69)}
_SAME_PLACE, _NEAR, _FAR = 0.005, 0.025, 0.04  # metres
_FEWEST_FOR_A_SPHERE = 16
_BIOSEMI = re.compile(r"[a-h]([1-9]|[12]\d|3[0-2])")


@dataclass(frozen=True, eq=False)
class Electrodes:
    """The channels of a recording, on the standard head."""

    names: tuple[str, ...]
    positions: np.ndarray  # (n_channels, 3), NaN where unknown
    by_name: bool = True  # whether the names can be relied on, as those of the 10-05 system
    note: str = ""  # on a disagreement or a guess, for the user

    @classmethod
    def of(cls, info: mne.Info) -> "Electrodes":
        """Reconcile the names and the positions of an info."""
        return _reconcile(tuple(info["ch_names"]), own_positions(info).tobytes())

    @classmethod
    def named(cls, names: Sequence[str], overriding: np.ndarray | None = None) -> "Electrodes":
        """Go by names, unless :func:`overriding_positions` has returned positions, as `overriding`."""
        if overriding is not None:
            return cls(tuple(names), overriding, by_name=False)
        return _reconcile(tuple(names), np.full((len(names), 3), np.nan).tobytes())

    def announce(self) -> "Electrodes":
        """Warn of any disagreement or guess."""
        if self.note:
            warnings.warn(self.note, stacklevel=3)
        return self

    def site(self, name: str) -> np.ndarray:
        """Return where "C3", "Cz" or "C4" is on this head."""
        if self.by_name:
            return standard_positions([name])[0]
        return HEAD_CENTRE + _RADIUS * np.array(_DIRECTIONS[name])

    def at(self, site: str) -> int | None:
        """Return the channel that lies at "C3", "Cz" or "C4", if there is one."""
        if self.by_name:
            electrodes = [electrode_of(plain_name(name)) for name in self.names]
            return electrodes.index(site.casefold()) if site.casefold() in electrodes else None
        return self.nearest(site, _NEAR)

    def nearest(self, site: str, reach: float) -> int | None:
        """Return the channel nearest to "C3", "Cz" or "C4", if one lies within `reach` metres."""
        distances = _distances(self.positions, self.site(site)[None])[:, 0]
        return int(distances.argmin()) if distances.min() < reach else None

    def mirror_images(self) -> np.ndarray:
        """Return the channel opposite each one by position: itself on the midline, -1 if none."""
        distances = _distances(self.positions * [-1, 1, 1], self.positions)
        images, everyone = distances.argmin(axis=1), np.arange(len(distances))
        is_paired = (distances.min(axis=1) < _NEAR) & (images[images] == everyone)
        return np.where(is_paired, images, -1)

    def locate_in(self, other: "Electrodes") -> dict[str, int]:
        """Map each of these channels that `other` has too to its index there.

        A name does not count if it lies elsewhere on the other's cap, as BioSemi's C3 does.
        """
        found = locate_channels(self.names, other.names)
        if self.by_name and other.by_name:
            return found
        matched = {}
        for name, row in zip(self.names, _distances(self.positions, other.positions), strict=True):
            if name in found and not _FAR < row[found[name]] < np.inf:
                matched[name] = found[name]
            elif row.min() < _SAME_PLACE:
                matched[name] = int(row.argmin())
        return matched

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Electrodes) and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash((self.names, self.by_name, self.positions.tobytes()))


def standard_positions(ch_names: Sequence[str]) -> np.ndarray:
    """Return the position of each 10-05 name, and NaN for any other name."""
    return _look_up(_montage_positions(), ch_names)


def overriding_positions(info: mne.Info | None) -> np.ndarray | None:
    """Return the positions, if they say more than the names. Only then do they need to be stored."""
    electrodes = None if info is None else Electrodes.of(info)
    return None if electrodes is None or electrodes.by_name else electrodes.positions


def own_positions(info: mne.Info) -> np.ndarray:
    """Return each channel's position as the info has it, and NaN where it has none."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    return np.where(positions.any(axis=1, keepdims=True), positions, np.nan)


def place(info: mne.Info, positions: np.ndarray | None = None) -> mne.Info:
    """Give an info these positions, in metres; without any, those that its names stand for."""
    if positions is None or np.isnan(positions).all():
        positions = Electrodes.named(info["ch_names"]).positions
    else:
        positions = _in_metres(positions)
    known = zip(info["ch_names"], positions, strict=True)
    montage = mne.channels.make_dig_montage(
        {name: at for name, at in known if np.isfinite(at).all()}, coord_frame="head"
    )
    return info.set_montage(montage, on_missing="ignore", verbose="error")


@lru_cache(maxsize=64)
def _reconcile(names: tuple[str, ...], own_bytes: bytes) -> Electrodes:
    own, by_name = np.frombuffer(own_bytes).reshape(-1, 3), standard_positions(names)
    is_placed, is_named = np.isfinite(own).all(axis=1), np.isfinite(by_name).all(axis=1)
    if not is_placed.any():
        return _biosemi(names, is_named) or Electrodes(names, by_name)
    both = is_placed & is_named
    fitted = _fit_to_names(own, by_name, both)
    disagrees = fitted is not None and _typical_distance(fitted[both], by_name[both]) > _NEAR
    if is_named[is_placed].mean() > 0.5:
        # Names survive a turned frame, another unit and a montage in the wrong order.
        note = (
            "The channels' positions disagree with their 10-05 names, as if they were mirrored or "
            "in another order. The names are used."
        )
        others = _on_a_sphere(own) if fitted is None else fitted
        return Electrodes(
            names, np.where(is_named[:, None], by_name, others), True, note * disagrees
        )
    positions, note = _upright(_on_a_sphere(own if fitted is None or disagrees else fitted))
    with np.errstate(invalid="ignore"):
        is_elsewhere = np.linalg.norm(positions - by_name, axis=1) > _FAR
    if is_elsewhere.any():
        note += (
            f" The channels {', '.join(np.array(names)[is_elsewhere])} do not lie where the 10-05 "
            "system has those names. Their positions are used."
        )
    return Electrodes(names, positions, False, note.strip())


def _biosemi(names: tuple[str, ...], is_named: np.ndarray) -> Electrodes | None:
    """Recognise the names A1 to H32 of BioSemi's large caps, some of which look like 10-05 names."""
    keys = list(map(electrode_of, names))
    is_own = np.array([bool(_BIOSEMI.fullmatch(key)) for key in keys])
    if len(names) < _FEWEST_FOR_A_SPHERE or is_own.mean() < 0.9 or is_named.mean() > 0.5:
        return None
    last = max(key[0] for key, own in zip(keys, is_own, strict=True) if own)
    if not (size := {"d": 128, "e": 160, "h": 256}.get(last)):
        return Electrodes(names, np.full((len(names), 3), np.nan), False)
    positions = _on_a_sphere(_look_up(_montage_positions(f"biosemi{size}"), names))
    note = (
        f"The channels have no positions, and are named like BioSemi's cap of {size}, whose C3 is "
        "not that of the 10-05 system. That cap's positions are used."
    )
    return Electrodes(names, positions, False, note)


def _fit_to_names(own: np.ndarray, by_name: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Rotate, scale and translate positions, (n_channels, 3), onto those that their names imply.

    Returns None if too few channels have a standard name.
    """
    if rows.sum() < 4 or not np.ptp(own[rows], axis=0).any():
        return None
    source, target = (one[rows] - one[rows].mean(axis=0) for one in (own, by_name))
    rotation = orthogonal_procrustes(source, target)[0]
    if np.linalg.det(rotation) < 0:  # A head can be rotated, but not reflected.
        flattest = np.linalg.svd(source)[2][-1]
        rotation = rotation - 2 * np.outer(flattest, flattest) @ rotation
    scale = np.linalg.norm(target) / np.linalg.norm(source)
    return scale * (own - own[rows].mean(axis=0)) @ rotation + by_name[rows].mean(axis=0)


def _on_a_sphere(own: np.ndarray) -> np.ndarray:
    """Project positions of any unit and centre onto the standard head's sphere."""
    own = _in_metres(own)
    known = own[np.isfinite(own).all(axis=1)]
    radii = np.linalg.norm(known, axis=1)
    if len(known) >= _FEWEST_FOR_A_SPHERE:
        design = np.column_stack([2 * known, np.ones(len(known))])
        centre = np.linalg.lstsq(design, radii**2)[0][:3]
    else:
        centre = np.zeros(3) if np.ptp(radii) < 0.02 * radii.mean() else HEAD_CENTRE
    outwards = own - centre
    return HEAD_CENTRE + _RADIUS * outwards / np.linalg.norm(outwards, axis=1, keepdims=True)


def _upright(positions: np.ndarray) -> tuple[np.ndarray, str]:
    """Rotate back a frame whose x points to the nose, which the left-right symmetry of a cap reveals."""
    outwards = positions - HEAD_CENTRE
    known = outwards[np.isfinite(outwards).all(axis=1)]
    across_x, across_y = (
        cdist(known * flip, known).min(axis=1).mean() for flip in ([-1, 1, 1], [1, -1, 1])
    )
    if len(known) < _FEWEST_FOR_A_SPHERE or across_x < 1.5 * across_y + 1e-4:
        return positions, ""
    return HEAD_CENTRE + outwards[:, [1, 0, 2]] * [-1, 1, 1], (
        "The channels' positions seem to be rotated by 90°. They are taken to have x to the nose "
        "and y to the left, as in EEGLAB."
    )


def _in_metres(positions: np.ndarray) -> np.ndarray:
    """Convert centimetres, millimetres or a unit sphere."""
    size = np.nanmedian(np.linalg.norm(positions, axis=1))
    return positions / 10.0 ** round(np.log10(size / 0.1))


def _typical_distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first - second, axis=1).mean())


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.nan_to_num(cdist(first, second), nan=np.inf)


def _look_up(known: dict[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    found = [known.get(electrode_of(plain_name(name)), np.full(3, np.nan)) for name in names]
    return np.reshape(found, (-1, 3))


@cache
def _montage_positions(kind: str | None = None) -> dict[str, np.ndarray]:
    montage = standard_montage() if kind is None else mne.channels.make_standard_montage(kind)
    positions = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    return {name.casefold(): at for name, at in positions.items()}
