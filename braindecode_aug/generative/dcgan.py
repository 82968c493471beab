"""A plain convolutional GAN, the CS-GAN paper's adversarial baseline."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from torch import Tensor, nn

from .._core.arguments import Seed
from .adversarial import AdversarialTraining, Adversary, Branch, Schedule
from .neural import Generator, Losses, NeuralTransform


class DCGANAugmentation(NeuralTransform):
    r"""Replace trials with ones from a deep convolutional GAN, one for each class.

    The generator has two linear layers, then upsampling and convolutions; the critic has pairs
    of convolution and max-pooling, then a linear layer. They train as CS-GAN's do, with a
    gradient penalty. The widths are our choice. A saved file holds the generators' weights and
    no training trial, though a network trained long on few trials can memorise them.

    It is a baseline of the CS-GAN paper [1]_. With :math:`\hat X` between a real and a generated
    trial, the generator minimises :math:`-D(G(z))`, and the critic:

    .. math:: D(G(z)) - D(X) + 10 \, (\lVert \nabla D(\hat X) \rVert - 1)^2

    Parameters
    ----------
    probability : float
        Chance that a trial of a batch is replaced.
    n_steps : int
        Updates of each generator, each after five of its critic.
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
    VAEAugmentation : Its other generative baseline.

    References
    ----------
    .. [1] Y. Song, L. Yang, X. Jia and L. Xie, "Common Spatial Generative Adversarial Networks
           based EEG Data Augmentation for Cross-Subject Brain-Computer Interface", arXiv preprint,
           2021. https://arxiv.org/abs/2102.04456

    Examples
    --------
    >>> gan = DCGANAugmentation(n_steps=2, verbose=False)  # far too few steps for use
    >>> gan.fit(simulate_epochs(n_trials=10)).sample(["left_hand"]).shape
    (1, 9, 500)
    """

    n_steps: int
    batch_size: int
    lr: float

    def __init__(
        self,
        probability: float = 0.5,
        *,
        n_steps: int = 500,
        batch_size: int = 5,
        lr: float = 1e-4,
        device: str = "cpu",
        verbose: bool = True,
        random_state: Seed = None,
    ) -> None:
        super().__init__(probability, n_steps, batch_size, lr, device, verbose, random_state)

    def new_generator(self) -> Generator:
        return _Generator(*self.trial_shape_)

    def train_generator(
        self, generator: Generator, X: Tensor, codes: np.ndarray, code: int
    ) -> Iterator[Losses]:
        critic = nn.Sequential()
        for n_in, n_out in pairwise((X.shape[1], 16, 32, 32)):
            critic.append(nn.Conv1d(n_in, n_out, 9, padding=4))
            critic.append(nn.LeakyReLU(0.2))
            critic.append(nn.MaxPool1d(4, ceil_mode=True))
        critic.extend([nn.Flatten(), nn.Linear(32 * math.ceil(X.shape[2] / 64), 1)]).to(X.device)
        schedule = Schedule(self.n_steps, self.batch_size, self.lr, (0.2, 0.999))
        adversary: Adversary = (critic, [Branch(nn.Identity(), critic)], {})
        return AdversarialTraining(generator, adversary, schedule).run(X[codes == code])


class _Generator(Generator):
    n_noise = 80

    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.n_times, length = n_times, math.ceil(n_times / 8)
        self.layers = nn.Sequential(
            nn.Linear(self.n_noise, 128),
            nn.LeakyReLU(0.2),
            nn.Linear(128, 32 * length),
            nn.Unflatten(1, (32, length)),
        )
        for n_in, n_out in pairwise((32, 32, 16, n_channels)):
            self.layers.append(nn.BatchNorm1d(n_in))
            self.layers.append(nn.LeakyReLU(0.2))
            self.layers.append(nn.Upsample(scale_factor=2))
            self.layers.append(nn.Conv1d(n_in, n_out, 15, padding=7))

    def forward(self, noise: Tensor) -> Tensor:
        return self.layers(noise)[:, :, : self.n_times]
