"""Write each condition of a study as the lines of Python that build it.

Every name and value is written by `repr`, so a user's text can never become code.
"""

import ast
from pathlib import Path
from typing import Any

from ...adaptation.adapter import SubjectAdapter
from ...datasets.settings import Data, Preprocessing
from ...models.lookup import model_classes
from ..catalog.augmentations import OURS, STOCK, Augmentation
from ..catalog.components import Component, defaults_of
from ..catalog.models import CLASSICAL, CROP_SETTINGS, Model
from ..fitting.adapter import AdapterTrainer
from ..fitting.budget import n_epochs
from ..fitting.network import OPTIMIZERS, NetworkTrainer
from ..studies.settings import Settings
from .grid import Cell

_IMPORTS = {
    "np": "import numpy as np",
    "torch": "import torch",
    "augmentation": "from braindecode import augmentation",
    "callbacks": "from skorch import callbacks",
    "ValidSplit": "from skorch.dataset import ValidSplit",
    "BatchSampler": "from torch.utils.data import BatchSampler, RandomSampler",
    "invsqrtm": "from pyriemann.geometry.base import invsqrtm",
    "aug": "import braindecode_aug as aug",
}
_FROM_DATA = {
    "sfreq": "epochs.info['sfreq']",
    "ch_names": "epochs.ch_names",
    "ordered_ch_names": "epochs.ch_names",
    "max_freq": "min(epochs.info['lowpass'], epochs.info['sfreq'] / 2)",
    "donors": "others",
}


class _OwnCodeError(Exception):
    """A model, transform or setting that came from Python, and has no name to import it by."""


def recipe(
    study: Settings, cell: Cell, subject: str, standardize: str, uses_others: bool
) -> str | None:
    """Return code that fits the cell's classifier to a subject; None if it is the user's own."""
    model, augmentation, trainer = cell.trainer.model, cell.augmentation, cell.trainer
    needs_others = uses_others or trainer.needs_others or augmentation.needs_donors
    try:
        lines = _reading(study, subject, needs_others)
        if not trainer.needs_others:
            if uses_others or augmentation.pools:
                lines.append("epochs = everyone  # The other subjects are trained on too.")
            lines += _scaling(standardize)
        transforms = [_step(step) for step in augmentation.transform_steps]
        if isinstance(trainer, AdapterTrainer):
            lines += _adapter(model, transforms)
        elif isinstance(trainer, NetworkTrainer):
            lines += _network(study, model, augmentation, transforms)
        else:
            lines += _classical(model, augmentation, transforms)
    except _OwnCodeError:
        return None
    if augmentation.generated or study.training.vote_folds > 1 or standardize == "moving":
        lines.append(
            "# The study's generated trials, vote or moving standardisation are not included."
        )
    code = "\n".join(lines)
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    return "\n".join([*(line for name, line in _IMPORTS.items() if name in used), "", code])


def _literal(value: Any) -> str:
    try:
        ast.literal_eval(text := repr(value))
    except (ValueError, SyntaxError):
        raise _OwnCodeError from None
    return text


def _keywords(settings: dict[str, Any], prefix: str = "") -> list[str]:
    if not all(name.isidentifier() for name in settings):
        raise _OwnCodeError
    return [f"{prefix}{name}={_literal(value)}" for name, value in settings.items()]


def _call(start: str, arguments: list[str]) -> str:
    line = f"{start}({', '.join(arguments)})"
    return (
        line
        if len(line) <= 88
        else "\n".join([f"{start}(", *(f"    {a}," for a in arguments), ")"])
    )


def _reading(study: Settings, subject: str, needs_others: bool) -> list[str]:
    data, band = study.data.model_dump(), study.preprocessing.model_dump(exclude={"standardize"})
    defaults = {**Data().model_dump(), **Preprocessing().model_dump(exclude={"fmin", "fmax"})}
    settings = {k: v for k, v in {**data, **band}.items() if k not in defaults or v != defaults[k]}
    dataset = settings.pop("dataset", "simulated")
    dataset = (
        str(Path(dataset).expanduser().absolute())
        if Path(dataset).expanduser().exists()
        else dataset
    )
    if not needs_others:
        arguments = [_literal(dataset), *_keywords({**settings, "subjects": [subject]})]
        return [_call("epochs = aug.read_trials", arguments)]
    return [
        _call("everyone = aug.read_trials", [_literal(dataset), *_keywords(settings)]),
        f"is_own = (everyone.metadata['subject'].astype(str) == {_literal(subject)}).to_numpy()",
        "epochs, others = everyone[is_own], everyone[~is_own]",
    ]


def _scaling(standardize: str) -> list[str]:
    if standardize not in ("channel", "global"):
        return []
    axes = "(0, 2)" if standardize == "channel" else "None"
    return [
        "X = epochs.get_data()",
        f"mean, spread = X.mean({axes}, keepdims=True), X.std({axes}, keepdims=True) + 1e-12",
        "# Scale the trials that you predict on by the same mean and spread.",
        "epochs.apply_function(lambda X: (X - mean) / spread, channel_wise=False)",
    ]


def _step(step: Component) -> str:
    is_ours = any(step.maker is known for known in OURS.values())
    if not is_ours and not any(step.maker is known for known in STOCK.values()):
        raise _OwnCodeError
    taken = [
        name for name in defaults_of(step.maker) if name in _FROM_DATA and name not in step.settings
    ]
    arguments = [*(f"{name}={_FROM_DATA[name]}" for name in taken), *_keywords(step.settings)]
    return f"{'aug' if is_ours else 'augmentation'}.{step.maker.__name__}({', '.join(arguments)})"


def _network(
    study: Settings, model: Model, augmentation: Augmentation, transforms: list[str]
) -> list[str]:
    if not any(model.maker is known for known in model_classes().values()):
        raise _OwnCodeError
    training, settings, epochs = study.training, dict(model.settings), n_epochs(study.training)
    arguments = [_literal(model.maker.__name__), f"[{', '.join(transforms)}]"]
    arguments += ["whiten=True"] if augmentation.whitens else []
    size, stride = (settings.pop(key, default) for key, default in CROP_SETTINGS.items())
    if size:
        arguments += [
            f"crop_{n}=round({_literal(s)} * epochs.info['sfreq'])"
            for n, s in (("size", size), ("stride", stride))
            if s
        ]
    arguments += _keywords(settings, "module__")
    budget = {"max_epochs": epochs, "batch_size": training.batch_size, "lr": training.lr}
    arguments += _keywords({**budget, "optimizer__weight_decay": training.weight_decay})
    if training.optimizer != "adamw":
        arguments.append(f"optimizer=torch.optim.{OPTIMIZERS[training.optimizer].__name__}")
    if training.n_augmentation and transforms:
        arguments.append(f"n_augmentation={training.n_augmentation}")
    lines, hooks = [], []
    if training.steps is not None:
        n_drawn = round(training.steps / epochs) * training.batch_size
        n_rows = (
            f"int({1 - training.validation:g} * len(epochs))"
            if training.validation
            else "len(epochs)"
        )
        lines.append(f"rows = RandomSampler(range({n_rows}), num_samples={n_drawn})")
        arguments.append(
            f"iterator_train__batch_sampler=BatchSampler(rows, {training.batch_size}, False)"
        )
    if training.schedule == "cosine":
        hooks.append(f"callbacks.LRScheduler('CosineAnnealingLR', T_max={epochs})")
    if training.validation:
        hooks.append(f"aug.KeepBestEpoch(after={int(training.best_after * epochs)})")
    if dominance := augmentation.dominance():
        given = ", ".join(
            map(_literal, (dominance.scorer, dominance.dominant_fraction, dominance.ramp(epochs)))
        )
        options = {"n_epochs": dominance.n_epochs} if dominance.scorer == "autoencoder" else None
        hooks.append(f"aug.DominanceWeighting({given}, scorer_options={options})")
    split = f"ValidSplit({training.validation}, stratified=True)" if training.validation else "None"
    arguments += [
        f"train_split={split}",
        f"callbacks=[{', '.join(hooks)}]",
        "random_state=0",
        "verbose=0",
    ]
    return [
        *lines,
        _call("classifier = aug.AugmentedEEGClassifier", arguments),
        "classifier.fit(epochs)",
    ]


def _classical(model: Model, augmentation: Augmentation, transforms: list[str]) -> list[str]:
    if not any(model.maker is known for known in CLASSICAL.values()):
        raise _OwnCodeError
    lines = []
    if augmentation.whitens:
        lines += [
            "covariance = np.cov(np.hstack(epochs.get_data()))",
            "floor = 1e-3 * np.median(np.diag(covariance)) * np.eye(len(covariance))",
            "whitening = invsqrtm(covariance + floor)",
            "epochs.apply_function(lambda X: whitening @ X, channel_wise=False)",
        ]
    lines.append(
        "X, y = epochs.get_data(), np.array(list(epochs.event_id))[epochs.events[:, 2] - 1]"
    )
    if transforms:
        lines.append("X_new, y_new = torch.tensor(X).float(), y")
        for step, made in zip(augmentation.transform_steps, transforms, strict=True):
            if made.startswith("aug."):
                fitted = f"{made}.fit(epochs)" if hasattr(step.maker, "fit") else made
                lines.append(f"X_new, y_new = {fitted}(X_new, y_new)")
            else:  # braindecode's transforms take class indices.
                lines += [
                    "classes, codes = np.unique(y_new, return_inverse=True)",
                    f"X_new, codes = {made}(X_new, torch.tensor(codes))",
                    "y_new = classes[codes]",
                ]
        lines.append("X, y = np.concatenate([X, X_new]), np.concatenate([y, y_new])")
    rate = ["sfreq=epochs.info['sfreq']"] if "sfreq" in defaults_of(model.maker) else []
    made = _call(f"classifier = aug.{model.maker.__name__}", [*rate, *_keywords(model.settings)])
    return [*lines, made, "classifier.fit(X, y)"]


def _adapter(model: Model, transforms: list[str]) -> list[str]:
    if model.maker is not SubjectAdapter:
        raise _OwnCodeError
    settings = {"random_state": 0, **model.settings}
    adapts = settings.pop("adapt", False)
    arguments = [f"transforms=[{', '.join(transforms)}]", *_keywords(settings)]
    return [
        _call("classifier = aug.SubjectAdapter", arguments),
        "classifier.fit(others, sessions=others.metadata['session'])",
        "classifier.calibrate(epochs, sessions=epochs.metadata['session'])",
        *(["# Then call classifier.adapt(X) on each new session's trials."] if adapts else []),
    ]
