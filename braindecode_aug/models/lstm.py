"""A plain recurrent decoder."""

from torch import Tensor, nn
from torch.nn import functional as F

from .base import EEGModule


class EEGLSTM(EEGModule):
    """An LSTM that reads a trial a few samples at a time, and classifies its mean output.

    Maps trials of shape (batch, n_chans, n_times) to logits of shape (batch, n_outputs). The
    Gaussian-mixture paper does not describe its LSTM; this one is our choice.

    Parameters
    ----------
    hidden_size : int
        Size of the state.
    step : int
        Samples of every channel that are read at once.
    drop_prob : float
        Dropout before the last layer.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        hidden_size: int = 64,
        step: int = 20,
        drop_prob: float = 0.5,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        self.step = step
        self.norm = nn.BatchNorm1d(self.n_chans)
        self.lstm = nn.LSTM(self.n_chans * step, hidden_size, batch_first=True)
        self.drop = nn.Dropout(drop_prob)
        self.final_layer = nn.Linear(hidden_size, self.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to logits (batch, n_outputs)."""
        x = F.pad(self.norm(x), (0, -x.shape[2] % self.step))
        steps = x.unflatten(2, (-1, self.step)).transpose(1, 2).flatten(2)
        return self.final_layer(self.drop(self.lstm(steps)[0].mean(dim=1)))
