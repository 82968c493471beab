"""Compare sampling rates."""

import math


def same_rate(first: float, second: float) -> bool:
    """Compare two rates, one of which a file may have rounded."""
    return math.isclose(first, second, rel_tol=1e-5)
