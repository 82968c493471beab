"""A transformer encoder over embedded time steps."""

import torch
from torch import Tensor, nn

from .base import EEGModule, TemporalSpatialConv, mean_pool, pooled_length


class EEGTransformer(EEGModule):
    """Self-attention over the time steps of a trial.

    Maps trials of shape (batch, n_chans, n_times) to logits of shape (batch, n_outputs). It
    approximates Siddhad and others (arXiv:2202.05170, 2022), known to us in outline. The embedding
    is our choice: a time step is the log power of learned filters over `step` samples, which lets
    the network learn from a few hundred trials.

    Parameters
    ----------
    width : int
        Size of an embedded time step.
    n_layers : int
        Number of encoder layers.
    n_heads : int
        Attention heads in each; it must divide `width`.
    step : int
        Samples in a time step, and in the embedding's filters.
    activation : type
        The nonlinearity of the encoder's feed-forward part.
    drop_prob : float
        Dropout in the encoder.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        width: int = 32,
        n_layers: int = 4,
        n_heads: int = 4,
        step: int = 25,
        activation: type[nn.Module] = nn.GELU,
        drop_prob: float = 0.2,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        if width % n_heads:
            raise ValueError(f"n_heads ({n_heads}) must divide width ({width}).")
        self.filters = TemporalSpatialConv(self.n_chans, width, step)
        self.pool = mean_pool(step)
        self.norm = nn.BatchNorm2d(width)
        self.positions = nn.Parameter(0.02 * torch.randn(pooled_length(self.n_times, step), width))
        settings = (width, n_heads, 2 * width, drop_prob)
        self.encoder = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    *settings, activation(), batch_first=True, norm_first=True
                )
                for _ in range(n_layers)
            )
        )
        self.final_layer = nn.Linear(width, self.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to logits (batch, n_outputs)."""
        power = self.pool(self.filters(x).square()).clamp(min=1e-6).log()
        steps = self.norm(power).squeeze(2).transpose(1, 2) + self.positions
        return self.final_layer(self.encoder(steps).mean(dim=1))
