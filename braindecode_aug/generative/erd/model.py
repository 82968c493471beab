"""Where, at which frequencies and when motor imagery weakens the rhythms of the EEG.

Every function draws one value for each of several simulated subjects, so that a network learns what
they have in common. Lengths are in metres.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.arguments import NotApplicableError
from ..._core.names import usual_class_name

SITES = ("C3", "C4", "Cz")
# The relative ERD of each class at each of `SITES`.
ERD_BY_CLASS = {
    "left_hand": (0.0, 1.0, 0.0),
    "right_hand": (1.0, 0.0, 0.0),
    "hands": (1.0, 1.0, 0.0),
    "feet": (0.0, 0.0, 1.0),
    "rest": (0.0, 0.0, 0.0),
}
SOURCES = {"C3": 2, "C4": 2, "Cz": 1}  # The number of sources at each site.
MAX_DISTANCE = 0.055  # from a site to the furthest electrode that can still record it
_SHIFT, _JITTER = 0.005, 0.008
_BUMP_WIDTH, _SLOPE_WIDTH, _TILT = 0.022, 0.030, 0.7
_DEPTH = (0.3, 1.0)
# A peak's centre, the centre's standard deviation and its width in Hz, and the range of its height.
_MU, _BETA = (12.0, 1.0, 1.6, 0.3, 1.0), (24.0, 2.5, 4.0, 0.0, 0.7)
ONSET = (0.2, 0.5)  # seconds after the cue
_FADE_START, _FADED = (1.5, 3.0), (0.3, 1.0)


def class_effects(names: Sequence[str], distances: np.ndarray) -> dict[str, np.ndarray]:
    """Map each site at which the classes differ to each class's ERD there, minus the mean.

    `distances`, of shape (n_sites,), holds the distance from each of `SITES` to its nearest electrode.
    """
    weights = {name: ERD_BY_CLASS.get(usual_class_name(name) or "") for name in names}
    if unknown := [name for name in names if weights[name] is None]:
        raise NotApplicableError(
            f"SimulatedERD has no model of the class {unknown[0]!r}. It knows {', '.join(ERD_BY_CLASS)}. "
            "Map other labels to those, as in classes={0: 'left_hand', 1: 'right_hand'}, or leave "
            "that class out."
        )
    effects = np.array([weights[name] for name in names]).T
    near_sites = np.flatnonzero(distances < MAX_DISTANCE)
    recorded = {SITES[i]: effects[i] - effects[i].mean() for i in near_sites}
    if not recorded:
        raise NotApplicableError(
            "SimulatedERD needs an electrode near the motor cortex, such as C3, Cz or C4, but the "
            f"nearest is {100 * distances.min():.0f} cm from those."
        )
    signatures = list(zip(*recorded.values(), strict=True))
    for i, signature in enumerate(signatures):
        if (first := signatures.index(signature)) != i:
            raise NotApplicableError(
                f"SimulatedERD cannot tell {names[first]!r} from {names[i]!r} with electrodes near "
                f"{' and '.join(recorded)} alone. The hands need C3 or C4, and the feet Cz."
            )
    return {site: effect for site, effect in recorded.items() if effect.any()} or recorded


def draw_patterns(
    positions: np.ndarray, site: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw unit-norm patterns over whitened channels, (n, n_channels). A NaN position gets weight 0.

    A source in a gyrus gives a bump around the site, and one in the central sulcus a slope from
    front to back. Each pattern is a mixture of the two.
    """
    towards_midline = -np.sign(site[0]) * (abs(site[0]) > 0.02)
    centres = site + _SHIFT * np.array([towards_midline, -1, 0]) + rng.normal(0, _JITTER, (n, 1, 3))
    offsets = np.nan_to_num(positions, nan=1.0) - centres
    squares = (offsets**2).sum(axis=2)
    bump = np.exp(-squares / (2 * _BUMP_WIDTH**2))
    slope = offsets[..., 1] / _SLOPE_WIDTH * np.exp(0.5 - squares / (2 * _SLOPE_WIDTH**2))
    tilt = rng.normal(0, _TILT, (n, 1))
    patterns = np.cos(tilt) * bump + np.sin(tilt) * slope
    return patterns / np.linalg.norm(patterns, axis=1, keepdims=True)


def draw_profiles(freqs: np.ndarray, site: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the logarithm of the amplitude attenuation at each frequency, (n, n_freqs)."""

    def peak(centre: float, jitter: float, width: float, low: float, high: float) -> np.ndarray:
        shape = np.exp(-0.5 * ((freqs - rng.normal(centre, jitter, (n, 1))) / width) ** 2)
        return rng.uniform(low, high, (n, 1)) * shape

    # The foot area shows little mu rhythm, and its beta rhythm has a higher frequency.
    profile = peak(_BETA[0] + 4, *_BETA[1:]) if site == "Cz" else peak(*_MU) + peak(*_BETA)
    return rng.uniform(*_DEPTH, (n, 1)) * profile


def draw_onsets(times: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw time courses that rise from 0 to 1 soon after the cue and later fade, (n, n_times)."""
    rise = np.clip(0.5 + (times - rng.uniform(*ONSET, (n, 1))) / 0.4, 0, 1)
    fade = np.clip(times - rng.uniform(*_FADE_START, (n, 1)), 0, 1)
    return rise * (1 - fade * (1 - rng.uniform(*_FADED, (n, 1))))
