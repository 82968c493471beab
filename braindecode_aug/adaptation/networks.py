"""Pre-training, fine-tuning and inference of the adapter's networks."""

from typing import Any

import numpy as np
import torch
from skorch.callbacks import LRScheduler
from torch import nn
from torch.utils.data import BatchSampler, RandomSampler

from .._core.arguments import derive_seed
from .._core.trials import Trials
from ..generative.surrogate import SpectralSurrogate
from ..models import MShallowConvNet
from ..preprocessing import Preprocessor
from ..training.checks import raise_if_interrupted
from ..training.classifier import AugmentedEEGClassifier
from ..transforms.reflection import ChannelReflection, symmetric_order
from .state import Pretraining, electrodes_of, length_of


def network_of(module: Any, preprocessor: Preprocessor) -> tuple[Any, dict[str, Any]]:
    """Return the network that the argument `module` stands for, and its settings.

    None is MShallowConvNet with filters of 0.2 s, and power over 0.5 s every 0.125 s.
    """
    if module is not None:
        return module, {}
    stride = max(1, min(round(preprocessor.rate / 8), length_of(preprocessor) // 4))
    length = round(0.1 * preprocessor.rate) * 2 + 1
    return MShallowConvNet, {
        "filter_time_length": length,
        "pool_time_length": 4 * stride,
        "pool_time_stride": stride,
    }


def pretrain(
    state: Pretraining, module: Any, trials: Trials, n_steps: int, number: int, device: str
) -> nn.Module:
    """Train a new network on the other subjects' aligned trials."""
    module, settings = network_of(module, state.preprocessor)
    options = {f"module__{name}": value for name, value in settings.items()}
    options |= {"lr": 5e-3, "random_state": derive_seed(state.seed, 0, number), "device": device}
    return _train(module, mirroring(state, 0), trials, n_steps, 64, **options)


def finetune(state: Pretraining, chain: list[Any], trials: Trials, device: str) -> list[nn.Module]:
    """Train a copy of each pre-trained network on the calibration trials, longer for more of them."""
    n_steps, chain = min(200, 40 + len(trials) // 2), [*chain, *mirroring(state, len(trials))]
    seeds = [derive_seed(state.seed, 1, number) for number in range(len(state.networks))]
    return [
        _train(network, chain, trials, n_steps, 32, lr=2e-3, random_state=seed, device=device)
        for network, seed in zip(state.networks, seeds, strict=True)
    ]


def as_trials(state: Pretraining, aligned: np.ndarray, y: np.ndarray) -> Trials:
    """Describe an aligned signal, (n_trials, n_channels, n_times), with its class indices."""
    return Trials(aligned, state.classes[y], state.preprocessor.output_info(), unit=1.0)


def label_pairs(state: Pretraining) -> list[list[Any]] | None:
    """Return the labels that mirroring swaps."""
    return state.label_pairs and state.classes[np.array(state.label_pairs, int)].tolist()


def mirroring(state: Pretraining, n_own_trials: int) -> list[Any]:
    """Mirror half of the trials, and fewer as the subject's own trials grow in number."""
    if state.label_pairs is None:
        return []
    share = 0.5 * 120 / (120 + n_own_trials)
    return [ChannelReflection(label_pairs=label_pairs(state), probability=share)]


def default_chain(state: Pretraining) -> list[Any]:
    """Return the augmentation of fine-tuning."""
    if state.label_pairs is None or symmetric_order(electrodes_of(state.preprocessor)) is None:
        return [SpectralSurrogate(mirror=False)]
    return [SpectralSurrogate(mirror=True, label_pairs=label_pairs(state))]


def _train(
    module: Any,
    transforms: list[Any],
    trials: Trials,
    n_steps: int,
    batch_size: int,
    **options: Any,
) -> nn.Module:
    rows = RandomSampler(range(len(trials)), num_samples=n_steps * batch_size)
    classifier = AugmentedEEGClassifier(
        module,
        transforms,
        max_epochs=1,
        iterator_train__batch_sampler=BatchSampler(rows, batch_size, drop_last=False),
        train_split=None,
        callbacks=[LRScheduler("CosineAnnealingLR", T_max=n_steps, step_every="batch")],
        callbacks__valid_acc=None,
        callbacks__print_log=None,
        verbose=0,
        **options,
    )
    raise_if_interrupted(classifier.fit(trials).history, 1)
    # For single trials, inference on the CPU is faster than a copy to the GPU.
    return classifier.module_.cpu().eval()


@torch.no_grad()
def probabilities(networks: list[nn.Module], aligned: np.ndarray) -> np.ndarray:
    """Average the networks' probabilities, of shape (n_trials, n_classes)."""
    batches = torch.from_numpy(aligned).split(256)
    logits = [torch.cat([network(batch) for batch in batches]) for network in networks]
    return torch.stack(logits).softmax(dim=2).mean(dim=0).double().numpy()
