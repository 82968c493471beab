"""A variational autoencoder, the CS-GAN paper's other generative baseline."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import torch
from torch import Tensor, nn

from .._core.arguments import Seed
from .neural import Generator, Losses, NeuralTransform, batches, descend

_N_LATENT = 16


class VAEAugmentation(NeuralTransform):
    r"""Replace trials with ones decoded from random codes, by one autoencoder for each class.

    The encoder is a convolution, pooling and 16 latent values; the decoder a linear layer and
    three transposed convolutions. A saved file holds the decoders' weights and no training
    trial, but a decoder is trained to reproduce its trials, and with few it can.

    It is a baseline of the CS-GAN paper [1]_. With the encoder's distribution :math:`q`, it
    minimises:

    .. math::

        \tfrac12 \lVert G(z) - X \rVert^2 + \mathrm{KL}(q(z \mid X) \,\Vert\, \mathcal N(0, I))

    Parameters
    ----------
    probability : float
        Chance that a trial of a batch is replaced.
    n_steps : int
        Updates of each autoencoder. The default is 500 epochs of 25 trials.
    batch_size : int
        Trials in an update.
    lr : float
        Learning rate of Adam.
    device : str
        Where it trains: "cpu", "cuda", "mps" or "auto".
    verbose : bool
        Whether fitting shows progress.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seed of the training and of the draws.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen at fit.
    losses_ : pandas.DataFrame
        The loss curves: a row for each label and step, and a column for each loss.

    See Also
    --------
    CSGANAugmentation : The method for which this is a baseline.
    DCGANAugmentation : Its other generative baseline.

    References
    ----------
    .. [1] Y. Song, L. Yang, X. Jia and L. Xie, "Common Spatial Generative Adversarial Networks
           based EEG Data Augmentation for Cross-Subject Brain-Computer Interface", arXiv preprint,
           2021. https://arxiv.org/abs/2102.04456

    Examples
    --------
    >>> vae = VAEAugmentation(n_steps=2, verbose=False)  # far too few steps for use
    >>> vae.fit(simulate_epochs(n_trials=10)).sample(["left_hand"]).shape
    (1, 9, 500)
    """

    n_steps: int
    batch_size: int
    lr: float

    def __init__(
        self,
        probability: float = 0.5,
        *,
        n_steps: int = 2500,
        batch_size: int = 5,
        lr: float = 1e-4,
        device: str = "cpu",
        verbose: bool = True,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, n_steps, batch_size, lr, device, verbose, random_state)

    def new_generator(self) -> Generator:
        return _Decoder(*self.trial_shape_)

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        encoder = nn.Sequential(
            nn.Conv1d(X.shape[1], 16, 10, stride=2, padding=5),
            nn.BatchNorm1d(16),
            nn.PReLU(),
            nn.MaxPool1d(2, ceil_mode=True),
            nn.Flatten(),
            nn.Linear(16 * math.ceil((X.shape[2] // 2 + 1) / 2), 2 * _N_LATENT),
        ).to(X.device)
        optimizer = torch.optim.Adam([*encoder.parameters(), *generator.parameters()], self.lr)
        for real in islice(batches(X[codes == code], self.batch_size), self.n_steps):
            mean, log_variance = encoder(real).chunk(2, dim=1)
            decoded = generator(mean + torch.randn_like(mean) * (log_variance / 2).exp())
            error = (decoded - real).square().sum() / (2 * len(real))
            kl_terms = mean.square() + log_variance.exp() - 1 - log_variance
            divergence = kl_terms.sum() / (2 * len(real))
            descend(optimizer, error + divergence)
            yield {"reconstruction": error, "divergence": divergence}


class _Decoder(Generator):
    n_noise = _N_LATENT

    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.n_times, length = n_times, math.ceil(n_times / 8)
        self.layers = nn.Sequential(
            nn.Linear(_N_LATENT, 16 * length), nn.Unflatten(1, (16, length))
        )
        for n_in, n_out in pairwise((16, 16, 16, n_channels)):
            self.layers.append(nn.BatchNorm1d(n_in))
            self.layers.append(nn.PReLU())
            self.layers.append(nn.ConvTranspose1d(n_in, n_out, 10, 2, padding=4))

    def forward(self, noise: Tensor) -> Tensor:
        return self.layers(noise)[:, :, : self.n_times]
