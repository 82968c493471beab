"""The networks of the CS-GAN paper: its Tables I and II, and their variant for three channels."""

from torch import Tensor, nn

from ...models.convolution import can_be_sped_up
from ..neural import Generator
from .fast_critic import run_quickly

# By number of channels: the noise, the first map's height, and each layer's kernel and stride.
_LAYOUTS = {
    22: (
        1600,
        4,
        [(3, 15), (3, 13), (3, 5), (4, 5), (1, 2)],
        [(1, 3), (1, 3), (1, 2), (2, 1), (1, 1)],
    ),
    3: (
        200,
        1,
        [(1, 15), (1, 13), (2, 5), (2, 5), (1, 2)],
        [(1, 3), (1, 3), (1, 2), (1, 1), (1, 1)],
    ),
}
_WIDTHS = (128, 128, 128, 64, 32, 1)
_SLOPE = 0.2


def check_paper_shape(n_channels: int, n_times: int) -> None:
    """Refuse trials that the paper's layers do not produce."""
    if n_channels not in _LAYOUTS or n_times != 1000:
        raise ValueError(
            f'architecture="paper" takes trials of 22 × 1000 or 3 × 1000, got {n_channels} × '
            f'{n_times}. Crop them, or use architecture="compact".'
        )


class PaperGenerator(Generator):
    """A linear layer and five transposed convolutions.

    The authors spread a batch of five over five GPUs, so their batch norm sees one trial at a
    time. `batch_statistics` builds the layers of generators saved by 0.1.0 and 0.2.0.
    """

    def __init__(self, n_channels: int, n_times: int, *, batch_statistics: bool = False) -> None:
        super().__init__()
        check_paper_shape(n_channels, n_times)
        self.n_noise, height, kernels, strides = _LAYOUTS[n_channels]
        self.layers = nn.Sequential(
            nn.Linear(self.n_noise, 128 * height * 50), nn.Unflatten(1, (128, height, 50))
        )
        for position, (kernel, stride) in enumerate(zip(kernels, strides, strict=True)):
            n_in, n_out = _WIDTHS[position : position + 2]
            if batch_statistics:
                self.layers.extend([nn.BatchNorm2d(n_in), nn.LeakyReLU(_SLOPE)])
            else:
                pair = [nn.GroupNorm(n_in, n_in, eps=0.8), nn.LeakyReLU(_SLOPE, inplace=True)]
                self.layers.extend(pair if position else reversed(pair))
            self.layers.append(nn.ConvTranspose2d(n_in, n_out, kernel, stride))

    def forward(self, noise: Tensor) -> Tensor:
        return self.layers(noise)[:, 0]


class PaperCritic(nn.Module):
    """One branch for trials and one for their spatially filtered form, after a shared convolution."""

    def __init__(self, n_channels: int, n_times: int, n_classes: int, n_components: int) -> None:
        super().__init__()
        shared = [nn.Unflatten(1, (1, -1)), *_conv(1, 10, (1, 23))]
        self.eeg = _Branch(*shared, *_conv(10, 30, (n_channels, 1)), *_tail())
        within_class = _conv(10, 30, (n_components, 1), (n_components, 1))
        self.spatial = _Branch(*shared, *within_class, *_conv(30, 30, (n_classes, 1)), *_tail())


class _Branch(nn.Sequential):
    def forward(self, trials: Tensor) -> Tensor:
        return run_quickly(self, trials) if can_be_sped_up(trials) else super().forward(trials)


def _conv(
    n_in: int, n_out: int, kernel: tuple[int, int], stride: tuple[int, int] = (1, 1)
) -> list[nn.Module]:
    layer = nn.Conv2d(n_in, n_out, kernel, stride)
    nn.init.kaiming_normal_(layer.weight, _SLOPE)
    return [layer, nn.LeakyReLU(_SLOPE)]


def _tail() -> list[nn.Module]:
    layers: list[nn.Module] = []
    for length in (17, 7):
        convolution, activation = _conv(30, 30, (1, length))
        # Pooling before the activation keeps the same maxima, and leaves it fewer values.
        layers += [convolution, nn.MaxPool2d((1, 6)), activation]
    return [*layers, nn.Flatten(), nn.Linear(750, 1)]
