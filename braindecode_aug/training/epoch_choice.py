"""Select the epoch with the lowest validation loss."""

from typing import Any, Self

from skorch.callbacks import Callback

from .._core.arguments import check_number


class KeepBestEpoch(Callback):
    """End training with the weights of the epoch that had the lowest validation loss.

    Unlike skorch's ``Checkpoint``, it keeps the weights in memory, so parallel fits do not
    share a file.

    Parameters
    ----------
    after : int
        Number of initial epochs that cannot be selected.

    Attributes
    ----------
    best_epoch_ : int | None
        The chosen epoch of the latest ``fit`` or ``partial_fit``, counted from 1 over the history.
    """

    def __init__(self, after: int = 0) -> None:
        self.after = after

    def __repr__(self) -> str:
        return f"KeepBestEpoch(after={self.after})"

    def initialize(self) -> Self:
        check_number("after", self.after, 0, whole=True)
        self.best_epoch_: int | None = None
        self.best_loss_ = float("inf")
        self.best_state_: dict[str, Any] | None = None
        return self

    def on_train_begin(self, net: Any, **kwargs: Any) -> None:
        self.initialize()  # The losses of an earlier call were on other trials.

    def on_epoch_begin(
        self, net: Any, dataset_train: Any = None, dataset_valid: Any = None, **kwargs: Any
    ) -> None:
        if dataset_valid is None:
            raise ValueError("KeepBestEpoch needs a validation set, but train_split is None.")

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        loss = net.history[-1, "valid_loss"]
        if len(net.history) > self.after and loss < self.best_loss_:
            self.best_epoch_, self.best_loss_ = len(net.history), loss
            self.best_state_ = {
                name: value.to("cpu", copy=True) for name, value in net.module_.state_dict().items()
            }

    def on_train_end(self, net: Any, **kwargs: Any) -> None:
        if self.best_state_ is not None:
            net.module_.load_state_dict(self.best_state_)
