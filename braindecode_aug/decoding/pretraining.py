"""Pre-train a network on other people, or take one from a decoder that was saved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from .._core.archive import flatten, pack, rebuild, unpack
from .._core.arguments import derive_seed
from .._core.channels import locate_channels
from .._core.names import find_class
from .._core.trials import Trials, event_names_of
from ..models.lookup import restore_network
from ..preprocessing import Preprocessor
from ..transforms.mirroring import class_images, named_label_pairs
from ..transforms.reflection import symmetric_order
from . import storage
from .alignment import whiten_sessions
from .augmentations import Augmentation
from .configuration import Configuration
from .ensemble import Voter
from .networks import train_network
from .settings import Training
from .steps import Pretrain


def pretrain(
    config: Configuration, step: Pretrain, own: Trials, others: Sequence[Trials]
) -> nn.Module:
    """Train a network on other people's whitened sessions, unless a study's earlier fit has."""
    seen = Preprocessor.of(
        others[0], np.unique(own.labels), window=config.window, stride=config.stride
    )

    def train() -> bytes:
        trials = replace(whiten_sessions(Trials.join(*others)), target=None)
        budget = Training(steps=step.n_steps, batch_size=step.batch_size, lr=step.lr)
        seed = derive_seed(config.seed, 0, 0)
        plain = replace(config, augmentation=Augmentation(()), training=budget, seed=seed)
        trials = _with_mirror_images(trials) if step.mirror else trials
        voter = train_network(plain, seen, trials, trials[:0])
        arrays: dict[str, np.ndarray] = {}
        return pack("network", {"weights": flatten(dict(voter.model.state_dict()), arrays)}, arrays)

    content, source = own.cache.of_voter(0).get("pretraining", train), "A stored network"
    header, arrays = unpack(content, "network", source)
    weights, model = rebuild(header["weights"], arrays), config.model
    return restore_network(model.maker, seen.model_arguments(), model.settings, weights, source)


def read_pretrained(settings: Mapping[str, Any], trials: Trials) -> tuple[dict[str, Any], Voter]:
    """Load the decoder `pretrained`. Return the settings that its network needs, and its first voter."""
    path = Path(settings["pretrained"]).expanduser()
    own_code = {} if isinstance(settings["model"], str) else {"model": settings["model"]}
    stored, _, fitted = storage.from_bytes(path.read_bytes(), path, own_code)
    own, voter = fitted.preprocessor, fitted.voters[0]
    if not voter.networks:
        raise ValueError(f"{path} holds a classical model, but only a network can be fine-tuned.")
    found = locate_channels(own.ch_names, trials.ch_names or ())
    if missing := [name for name in own.ch_names if name not in found]:
        raise ValueError(
            f"The network in {path} needs channels that X lacks: {', '.join(missing)}."
        )
    taken = {name: stored[name] for name in ("model", "fmin", "fmax")} | {"resample": own.rate}
    taken |= {"channels": own.ch_names, "window": fitted.window / own.rate, "reorder": False}
    return {**settings, **taken}, voter


def labels_for(voter: Voter, own: Trials, source: Any) -> np.ndarray:
    """Return the saved network's label for each of the subject's classes, matched by name."""
    labels, seen = voter.preprocessor.classes.tolist(), voter.preprocessor
    theirs = [str((seen.class_names or {}).get(label, label)) for label in labels]
    names = [str(name) for _, name in sorted((own.class_names or {}).items())]
    found = [find_class(name, theirs) for name in names]
    if sorted(map(str, found)) != sorted(theirs):
        raise ValueError(f"The network in {source} has the classes {theirs}, but X has {names}.")
    if own.shape[2] < (seen.window or 0):
        raise ValueError(
            f"The network in {source} needs trials of at least {(seen.window or 0) / seen.sfreq:g} s."
        )
    return np.array([labels[theirs.index(str(name))] for name in found])


def _with_mirror_images(trials: Trials) -> Trials:
    """Add each trial with its hemispheres and its class swapped, if montage and classes allow it."""
    classes, codes = np.unique(trials.labels, return_inverse=True)
    order = symmetric_order(trials.electrodes)
    pairs = named_label_pairs(np.asarray(event_names_of(classes, trials.class_names)), None)
    if order is None or pairs is None:
        return trials
    y = classes[class_images(pairs, len(classes))[codes]]
    names = event_names_of(y, trials.class_names)
    return trials.join(replace(trials, X=trials.X[:, order], y=y, event_names=names))
