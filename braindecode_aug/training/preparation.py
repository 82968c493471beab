"""Prepare a classifier's fit. The steps are listed in the order in which they run.

1. `checks.check_fit` refuses settings that cannot work.
2. `adopt_trials` fixes the classes, channels and unit, and makes the network if there is none.
   The callbacks' ``on_train_begin`` follows. If one loads a checkpoint, this step is repeated.
3. `split_and_learn` sets the validation set aside. The training set is then used to fit the
   whitening, the transforms, and any network with a ``learn_from_trials`` hook, in that order.
4. `loader_options` configures the training and validation loaders.
"""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from .._core.arguments import check_seed, derive_seed
from .._core.devices import refuse_absent_gpu, resolve_device
from .._core.labels import check_classes, check_labels
from .._core.trials import Trials, check_trials, event_names_of
from ..models.lookup import show_trials, wants_trials
from ..preprocessing import Preprocessor
from ..transforms.chain import as_chain, fit_transform_to, fresh_copies, learns, settings_of
from .checks import FIXED_BY_TRAINING, Net, check_can_continue, unwrapped
from .dataset import EncodedDataset, is_encoded, mark_as_encoded, split_off_validation
from .loader import FullBatches
from .weights import format_for_further_training


def adopt_trials(net: Net, trials: Trials, classes: Any) -> EncodedDataset:
    """Determine the encoding, bring the network and transforms up to date, and encode the trials."""
    given = net.classes if classes is None else classes
    is_new = not net.initialized_ or net.signal_ is None
    if is_new:
        labels = trials.labels if given is None else check_labels(given, name="classes")
        check_classes(labels, "Training")
        net.signal_ = Preprocessor.of(trials, np.unique(labels))
    elif net.has_loaded_format_:
        net.signal_ = format_for_further_training(net.signal_, trials, given, takes_any_length(net))
    net.has_loaded_format_ = False
    if net.initialized_:
        check_can_continue(net, classes)
        if net.transforms_made_from_ not in (None, _fingerprint(net)):
            _copy_transforms(net)
    else:
        net.initialize()
    if is_new:
        _match_classes_to_outputs(net, given)
    return net.get_dataset(trials, trials.labels)


def reset_state(net: Net) -> None:
    """Choose the device and the seed, and copy the transforms, before a network is made."""
    resolve_auto_device(net)
    refuse_absent_gpu(net.device or "cpu")
    _copy_transforms(net)
    net.fixed_settings_ = {name: getattr(net, name) for name in FIXED_BY_TRAINING}
    net.__dict__["assigned_"] = frozenset()


def split_and_learn(net: Net, X: Any, y: Any, fit_params: dict[str, Any]) -> tuple[Any, Any]:
    """Split off the validation set, if any, and fit the whitening and transforms to the rest."""
    train, valid = split_off_validation(_labelled(net, X, y), net.train_split, fit_params)
    train, valid = _labelled(net, train), None if valid is None else _labelled(net, valid)
    if net.whiten and net.signal_ and net.signal_.whitening is None:
        net.signal_ = net.signal_.with_scaling(train.to_array(), "none", whiten=True)
        train, valid = net.get_dataset(train), valid and net.get_dataset(valid)
    if any(map(learns, net.transforms_)) or wants_trials(net.module_):
        in_memory = train.in_memory()
        _fit_transforms(net, in_memory)
        if wants_trials(net.module_):
            show_trials(net.module_, in_memory.X.numpy(), in_memory.y.numpy())
    return train, valid


def loader_options(net: Net, role: str, n_trials: int) -> dict[str, Any]:
    """Return the arguments of the `TrialLoader` for "iterator_train" or "iterator_valid"."""
    options = {"batch_size": net.batch_size, "device": net.device, **net.get_params_for(role)}
    size = n_trials if options["batch_size"] == -1 else options["batch_size"]
    if role == "iterator_train" and net.n_steps is not None:
        seed = derive_seed(net.seed_, 3, len(net.history)) if net.history else net.seed_
        options["batch_sampler"] = FullBatches(n_trials, size, net.n_steps, net.n_epochs_, seed)
    if "batch_sampler" in options:  # A batch sampler determines all of these.
        options |= {"batch_size": 1, "shuffle": False, "drop_last": False}
    else:
        options["batch_size"] = min(size, n_trials)
    if role == "iterator_valid":
        # Otherwise each epoch would draw a seed from the global generator.
        return {"generator": torch.Generator(), **options}
    # Batch norm cannot train on a batch of one. With shuffling, another trial is dropped each
    # epoch.
    if options.get("shuffle") and n_trials % options["batch_size"] == 1:
        options["drop_last"] = True
    return options | {"transforms": _ready_transforms(net), "n_augmentation": net.n_augmentation}


def _ready_transforms(net: Net) -> list[Any]:
    """List the transforms, except those that have not had enough trials to be fitted."""
    if net.learned_from_ or not net.is_partial_fit_ or not any(map(learns, net.transforms_)):
        return net.transforms_
    warnings.warn(
        "Transforms that learn are left out until a call has two trials of each class.",
        stacklevel=3,
    )
    return [transform for transform in net.transforms_ if not learns(transform)]


def resolve_auto_device(net: Net) -> None:
    """Replace the device "auto" with a real one, without that counting as a new setting."""
    if vars(net)["device"] == "auto":
        net.__dict__["device"] = str(resolve_device("auto"))


def takes_any_length(net: Net) -> bool:
    """Return whether the outputs of a trial's windows are averaged, however many there are."""
    return net.cropped or net.crop_size is not None


def model_facts(net: Net) -> dict[str, Any]:
    """Return the arguments that the network's constructor takes from the trials."""
    facts = {} if net.signal_ is None else net.signal_.model_arguments()
    return facts if net.crop_size is None else {**facts, "n_times": net.crop_size}


def _fingerprint(net: Net) -> str:
    """Describe the transforms and the seed well enough to notice a change, even in place."""
    seed = net.random_state if isinstance(net.random_state, int | None) else "a generator"
    settings = [(type(step).__name__, settings_of(step)) for step in as_chain(net.transforms)]
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr([seed, settings]))


def _copy_transforms(net: Net) -> None:
    # Without random_state, the seed follows torch.manual_seed, as in skorch.
    is_seeded = net.random_state is not None
    net.seed_ = check_seed(net.random_state) if is_seeded else int(torch.randint(2**31, ()))
    net.transforms_ = fresh_copies(as_chain(net.transforms), net.seed_, is_seeded)
    net.transforms_made_from_ = _fingerprint(net)
    net.learned_from_ = None


def _match_classes_to_outputs(net: Net, given: Any) -> None:
    """Let label k denote output k, where a given network has more outputs than classes.

    Also warn if class weights do not follow the order of `given`, the user's list of classes.
    """
    labels = net.signal_.classes
    if n_outputs := _count_outputs(net):
        if 1 < n_outputs < len(labels):
            raise ValueError(
                f"The module has {n_outputs} outputs for the {len(labels)} classes {labels.tolist()}."
            )
        are_outputs = labels.dtype.kind in "iu" and labels[0] >= 0 and labels[-1] < n_outputs
        if are_outputs and given is None:
            net.signal_ = replace(net.signal_, classes=np.arange(n_outputs, dtype=labels.dtype))
    has_class_weights = getattr(unwrapped(net.criterion_), "weight", None) is not None
    if has_class_weights and given is not None and list(given) != sorted(given):
        warnings.warn(
            f"The criterion's weights follow classes_, which is sorted: {labels.tolist()}. "
            "That is not the order of the argument classes.",
            stacklevel=5,
        )


def _count_outputs(net: Net) -> int | None:
    """Count the outputs of a network whose size the user has fixed, with one forward pass.

    None if the size follows from the classes, or if the network needs further inputs.
    """
    is_instance = isinstance(net.module, torch.nn.Module)
    if not is_instance and "n_outputs" not in net.get_params_for("module"):
        return None
    zeros = mark_as_encoded(torch.zeros(1, net.signal_.n_chans, net.signal_.n_times))
    try:
        with torch.random.fork_rng([]):
            outputs = net.evaluation_step((zeros, None))
        return (outputs[0] if isinstance(outputs, tuple) else outputs).shape[1]
    except Exception:  # If the network is broken, training will raise the error.
        return None


def _labelled(net: Net, X: Any, y: Any = None) -> EncodedDataset:
    """Encode training or validation trials, all of which must have a known class."""
    if is_encoded(X):
        return net.get_dataset(X)
    trials = check_trials(X, y, may_be_lazy=True)
    return net.get_dataset(trials, trials.labels)


def _fit_transforms(net: Net, train: EncodedDataset) -> None:
    n_classes, learners = len(net.signal_.classes), list(filter(learns, net.transforms_))
    # A call with one or two trials, as in online use, keeps the previous fit.
    is_too_small = np.bincount(train.y.numpy(), minlength=n_classes).min() < 2
    if net.is_partial_fit_ and is_too_small and (net.learned_from_ or len(train) < 2 * n_classes):
        return
    if learners and (digest := train.digest()) != net.learned_from_:
        net.learned_from_ = None  # in case a fit fails halfway
        names, tmin = event_names_of(train.labels, net.signal_.class_names), net.signal_.tmin
        for transform in learners:
            trials = replace(train.to_trials(), event_names=names, tmin=tmin, unit=1.0)
            fit_transform_to(transform, trials)
        net.learned_from_ = digest
