"""The networks of the CS-GAN paper: its Tables I and II, and their variant for three channels."""

from torch import Tensor, nn

from .neural import Generator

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


def check_paper_shape(n_channels: int, n_times: int) -> None:
    """Refuse trials that the paper's layers do not produce."""
    if n_channels not in _LAYOUTS or n_times != 1000:
        raise ValueError(
            f'architecture="paper" takes trials of 22 × 1000 or 3 × 1000, got {n_channels} × '
            f'{n_times}. Crop them, or use architecture="compact".'
        )


class PaperGenerator(Generator):
    """A linear layer and five transposed convolutions."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        check_paper_shape(n_channels, n_times)
        self.n_noise, height, kernels, strides = _LAYOUTS[n_channels]
        self.layers = nn.Sequential(
            nn.Linear(self.n_noise, 128 * height * 50), nn.Unflatten(1, (128, height, 50))
        )
        for n_in, n_out, kernel, stride in zip(
            _WIDTHS, _WIDTHS[1:], kernels, strides, strict=False
        ):
            self.layers.extend(
                [
                    nn.BatchNorm2d(n_in),
                    nn.LeakyReLU(0.2),
                    nn.ConvTranspose2d(n_in, n_out, kernel, stride),
                ]
            )

    def forward(self, noise: Tensor) -> Tensor:
        return self.layers(noise)[:, 0]


class PaperCritic(nn.Module):
    """One branch for trials and one for their spatially filtered form, after a shared convolution."""

    def __init__(self, n_channels: int, n_times: int, n_classes: int, n_components: int) -> None:
        super().__init__()
        self.shared = nn.Sequential(*_conv(1, 10, (1, 23)))
        self.eeg_layers = nn.Sequential(*_conv(10, 30, (n_channels, 1)), *_tail())
        within_class = _conv(10, 30, (n_components, 1), (n_components, 1))
        self.spatial_layers = nn.Sequential(*within_class, *_conv(30, 30, (n_classes, 1)), *_tail())

    def eeg(self, x: Tensor) -> Tensor:
        return self.eeg_layers(self.shared(x[:, None]))

    def spatial(self, x: Tensor) -> Tensor:
        return self.spatial_layers(self.shared(x[:, None]))


def _conv(
    n_in: int, n_out: int, kernel: tuple[int, int], stride: tuple[int, int] = (1, 1)
) -> list[nn.Module]:
    return [nn.Conv2d(n_in, n_out, kernel, stride), nn.LeakyReLU(0.2)]


def _tail() -> list[nn.Module]:
    return [
        *_conv(30, 30, (1, 17)),
        nn.MaxPool2d((1, 6)),
        *_conv(30, 30, (1, 7)),
        nn.MaxPool2d((1, 6)),
        nn.Flatten(),
        nn.Linear(750, 1),
    ]
