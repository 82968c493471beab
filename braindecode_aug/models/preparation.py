"""The hook of a network that computes something from trials before it is trained.

Such a network has a method ``learn_from_trials(X, y)``. It is called once, with training trials
of shape (n_trials, n_channels, n_times) as the network will see them, and their class indices.
"""

from typing import Any

import numpy as np

# The flag is stored on the network, so it survives copying and pickling.
_MARK = "has_learned_from_trials"


def wants_trials(network: Any) -> bool:
    """Return whether a network has the hook, and has not been shown any trials yet."""
    return hasattr(network, "learn_from_trials") and not getattr(network, _MARK, False)


def show_trials(network: Any, X: np.ndarray, y: np.ndarray) -> None:
    """Call the hook of a network that wants trials."""
    network.learn_from_trials(X.copy(), y.copy())
    mark_as_prepared(network)


def mark_as_prepared(network: Any) -> None:
    """Keep the hook from being called, as after loading trained weights."""
    if hasattr(network, "learn_from_trials"):
        setattr(network, _MARK, True)
