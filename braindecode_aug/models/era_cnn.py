"""ERA-CNN: first the group of classes, then the class within it."""

from collections.abc import Sequence
from itertools import cycle

import torch
from torch import Tensor, nn

from .base import (
    EEGModule,
    TemporalSpatialConv,
    conv_block,
    mean_pool,
    new_activation,
    pooled_length,
)

# The filters and kernel length of each block, for the two kinds of subnetwork.
_SUBNETWORKS = (((72, 15), (144, 15), (288, 15)), ((72, 6), (144, 6), (288, 6), (288, 3)))


class ERACNN(EEGModule):
    """A shared trunk, a head that picks a group of classes, and a subnetwork for each group.

    Maps trials of shape (batch, n_chans, n_times) to log-probabilities of shape (batch,
    n_outputs), which serve as logits: a class's probability is its group's times its own
    within the group. After Lee and others (ICASSP, 2020), with padded convolutions so that it takes
    short crops too.

    Parameters
    ----------
    groups : list of list of int | None
        The class indices in each group. None suits BCI Competition IV 2a for four classes:
        the hands, then feet and tongue, with the names in alphabetical order. Fewer classes
        form one group, and more are halved.
    activation : type
        The nonlinearity.
    drop_prob : float
        Dropout before each convolution after the trunk.
    """

    def __init__(
        self,
        n_chans: int | None = None,
        n_outputs: int | None = None,
        n_times: int | None = None,
        groups: Sequence[Sequence[int]] | None = None,
        activation: type[nn.Module] = nn.ELU,
        drop_prob: float = 0.5,
        chs_info: list[dict] | None = None,
        input_window_seconds: float | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(n_outputs, n_chans, chs_info, n_times, input_window_seconds, sfreq)
        groups = _default_groups(self.n_outputs) if groups is None else groups
        order = [label for group in groups for label in group]
        if sorted(order) != list(range(self.n_outputs)) or not all(groups):
            raise ValueError(
                f"groups must hold each of the {self.n_outputs} class indices once, got {groups}."
            )
        self.columns = [order.index(label) for label in range(self.n_outputs)]
        self.trunk = nn.Sequential(
            TemporalSpatialConv(self.n_chans, 36, 65),
            nn.BatchNorm2d(36),
            new_activation(activation),
            mean_pool(3),
        )

        def branch(layers: Sequence[tuple[int, int]], pool: int, n_out: int) -> nn.Module:
            if n_out == 1:
                return _Certain()
            widths = [36, *(n_filters for n_filters, _ in layers)]
            blocks = [
                conv_block(n_in, n_filters, length, mean_pool(pool), activation, drop_prob)
                for n_in, (n_filters, length) in zip(widths, layers, strict=False)
            ]
            n_features = widths[-1] * pooled_length(self.n_times, 3, *[pool] * len(layers))
            return nn.Sequential(
                *blocks, nn.Flatten(), nn.Linear(n_features, n_out), nn.LogSoftmax(1)
            )

        self.group_head = branch([(36, 15)], 15, len(groups))
        self.final_layer = nn.ModuleList(
            branch(layers, 3, len(group)) for group, layers in zip(groups, cycle(_SUBNETWORKS))
        )

    def forward(self, x: Tensor) -> Tensor:
        """Map trials (batch, n_chans, n_times) to log-probabilities (batch, n_outputs)."""
        shared = self.trunk(x)
        of_group = self.group_head(shared)
        joint = [of_group[:, i, None] + own(shared) for i, own in enumerate(self.final_layer)]
        # Indexing with the list itself would copy it to the device in every step.
        by_group = torch.cat(joint, dim=1)
        return torch.stack([by_group[:, column] for column in self.columns], dim=1)


class _Certain(nn.Module):
    """Outputs a log-probability of 0, for a group with a single class."""

    def forward(self, x: Tensor) -> Tensor:
        return x.new_zeros(x.shape[0], 1)


def _default_groups(n_classes: int) -> list[list[int]]:
    if n_classes == 4:
        return [[1, 2], [0, 3]]
    classes = list(range(n_classes))
    return [classes] if n_classes < 4 else [classes[: n_classes // 2], classes[n_classes // 2 :]]
