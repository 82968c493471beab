"""Generate the Python code that repeats one fit of a study, for the end of the report."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._core.arguments import derive_seed
from ...adaptation.adapter import SubjectAdapter
from ...datasets.settings import Data, Preprocessing
from ...decoding.catalog.augmentations import OURS, STOCK
from ...decoding.catalog.components import Component, defaults_of
from ...decoding.catalog.models import CLASSICAL, CROP_SETTINGS
from ...decoding.settings import n_epochs
from ...decoding.trainers.network import OPTIMIZERS, NetworkTrainer
from ...decoding.trainers.transforms import TRIALS_AT_ONCE
from ...generative.base import LearningTransform
from ...models.lookup import model_classes
from ..fitting.adapter import AdapterTrainer
from ..fitting.fit import Fit
from ..studies.settings import Settings
from .python_text import OwnCodeError, call, keywords, literal, row_numbers, with_imports

_FROM_DATA = {
    "sfreq": "epochs.info['sfreq']",
    "ch_names": "epochs.ch_names",
    "ordered_ch_names": "epochs.ch_names",
    "max_freq": "min(epochs.info['lowpass'], epochs.info['sfreq'] / 2)",
    "donors": "donors",
    "tmin": "epochs.tmin",
}


def closing_code(study: Settings, fit: Fit, subjects: list[str]) -> str | None:
    """Return code that gives a fit's `probabilities`; None if it needs the user's own objects.

    `subjects` are those of the study, in the order in which they are read.
    """
    seed = derive_seed(fit.seed, 0)
    try:
        lines = _reading(study, fit, [name for name in subjects if name in fit.recordings])
        if isinstance(fit.trainer, AdapterTrainer):
            lines += _adapter(fit, seed)
        else:
            is_network = isinstance(fit.trainer, NetworkTrainer)
            lines += [*_preparing(fit), *(_network if is_network else _classical)(fit, seed)]
    except OwnCodeError:
        return None
    left_out = {
        "generated trials": fit.augmentation.generated,
        "vote of several models": fit.training.vote_folds > 1,
        "moving standardisation": fit.standardize == "moving",
    }
    lines += [
        f"# These lines leave out the study's {what}." for what, has in left_out.items() if has
    ]
    return with_imports(lines)


def _reading(study: Settings, fit: Fit, subjects: list[str]) -> list[str]:
    """Read the trials, and name the rows of each part."""
    given = study.data.model_dump() | study.preprocessing.model_dump(exclude={"standardize"})
    defaults = Data().model_dump() | Preprocessing().model_dump(exclude={"fmin", "fmax"})
    settings = {k: v for k, v in given.items() if k not in defaults or v != defaults[k]}
    # Row numbers refer to all sessions together.
    for key in ("sessions", "donors", "donor_options"):
        settings.pop(key, None)
    dataset = _absolute_name(settings.pop("dataset", "simulated"))
    sizes = [len(fit.recordings[name].y) for name in subjects]
    first_row = dict(zip(subjects, np.cumsum([0, *sizes]).tolist(), strict=False))

    def rows(parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([first_row[name] + own for name, own in parts.items()])

    arguments = [literal(dataset), *keywords({**settings, "subjects": subjects})]
    lines = [
        call("epochs = aug.read_trials", arguments),
        "y = np.array(list(epochs.event_id))[epochs.events[:, 2] - 1]",
        *(["subjects = epochs.metadata['subject'].to_numpy(str)"] if len(subjects) > 1 else []),
        "# One of the study's splits",
        row_numbers("train", rows(fit.split.train)),
        row_numbers("test", rows({fit.split.subject: fit.split.test})),
    ]
    if study.data.donors and fit.augmentation.transfers:
        if fit.augmentation.pools:
            raise OwnCodeError
        is_own = f"[subjects == {literal(fit.split.subject)}]" if len(subjects) > 1 else ""
        source, options = _absolute_name(study.data.donors), keywords(study.data.donor_options)
        lines.append(
            call("donors = aug.load_donors", [literal(source), f"epochs{is_own}", *options])
        )
    elif fit.split.donors:
        lines.append(row_numbers("others", rows(fit.split.donors)))
        lines += ["donors = epochs[others]"] if fit.augmentation.transfers else []
    return lines


def _absolute_name(dataset: str) -> str:
    """Return a dataset's name or absolute path, so that the code runs from any folder."""
    path = Path(dataset).expanduser()
    return str(path.absolute()) if path.exists() else dataset


def _preparing(fit: Fit) -> list[str]:
    """Set the validation part aside, and scale and whiten by the training part."""
    lines = []
    if share := fit.training.validation:
        lines += [
            f"splitter = StratifiedShuffleSplit(1, test_size={share}, random_state={fit.seed})",
            "train, valid = (train[rows] for rows in next(splitter.split(train, y[train])))",
        ]
    if fit.augmentation.pools and fit.split.donors:
        lines.append("train = np.r_[train, others[np.isin(y[others], y[train])]]")
    if fit.standardize in ("channel", "global"):
        axes = "(0, 2)" if fit.standardize == "channel" else "None"
        lines += [
            "X = epochs[train].get_data()",
            f"mean, std = X.mean({axes}, keepdims=True), X.std({axes}, keepdims=True) + 1e-20",
            "epochs.apply_function(lambda X: (X - mean) / std, channel_wise=False)",
        ]
    else:
        lines.append("epochs.apply_function(lambda X: X * 1e6)  # microvolts")
    if fit.augmentation.whitens:
        lines.append("epochs = aug.Whitening().fit(epochs[train]).transform(epochs)")
    return lines


def _transforms(fit: Fit, seeds: list[int | None]) -> list[str]:
    lines = []
    if fit.augmentation.transfers and not fit.split.donors:
        lines.append(f"donors = epochs[train[subjects[train] != {literal(fit.split.subject)}]]")
    steps = map(_step, fit.augmentation.transform_steps, seeds)
    return [*lines, call("transforms = ", list(steps), "[]")]


def _step(step: Component, seed: int | None) -> str:
    is_ours = any(step.maker is known for known in OURS.values())
    if not is_ours and not any(step.maker is known for known in STOCK.values()):
        raise OwnCodeError
    taken = [name for name in defaults_of(step.maker) if name not in step.settings]
    settings = step.settings | ({"random_state": seed} if seed and "random_state" in taken else {})
    arguments = [*(f"{n}={_FROM_DATA[n]}" for n in taken if n in _FROM_DATA), *keywords(settings)]
    return f"{'aug' if is_ours else 'augmentation'}.{step.maker.__name__}({', '.join(arguments)})"


def _learns(step: Component) -> bool:
    return isinstance(step.maker, type) and issubclass(step.maker, LearningTransform)


def _subjects_of(fit: Fit, rows: str) -> str:
    has_several = len(fit.split.train) > 1 or fit.augmentation.pools
    return f", subjects=subjects[{rows}]" if has_several else ""


def _network(fit: Fit, seed: int) -> list[str]:
    model, training, augmentation = fit.trainer.model, fit.training, fit.augmentation
    if not any(model.maker is known for known in model_classes().values()):
        raise OwnCodeError
    settings, epochs = dict(model.settings), n_epochs(training)
    arguments = [literal(model.maker.__name__), "transforms"]
    size, stride = (settings.pop(key, default) for key, default in CROP_SETTINGS.items())
    for name, seconds in (("crop_size", size), ("crop_stride", size and stride)):
        arguments += [f"{name}=round({literal(seconds)} * epochs.info['sfreq'])"] if seconds else []
    arguments += keywords(settings, "module__")
    arguments += keywords({"n_steps": training.steps} if training.steps else {})
    budget = {"max_epochs": epochs, "batch_size": training.batch_size, "lr": training.lr}
    arguments += keywords({**budget, "optimizer__weight_decay": training.weight_decay})
    if training.optimizer != "adamw":
        arguments.append(f"optimizer=torch.optim.{OPTIMIZERS[training.optimizer].__name__}")
    if training.n_augmentation and augmentation.transform_steps:
        arguments.append(f"n_augmentation={training.n_augmentation}")
    hooks = []
    if training.schedule == "cosine":
        hooks.append(f"callbacks.LRScheduler('CosineAnnealingLR', T_max={epochs})")
    if training.validation:
        hooks.append(f"aug.KeepBestEpoch(after={int(training.best_after * epochs)})")
    if dominance := augmentation.dominance():
        given = (dominance.scorer, dominance.dominant_fraction, dominance.ramp(epochs))
        options = {"n_epochs": dominance.n_epochs} if dominance.scorer == "autoencoder" else None
        hooks.append(
            f"aug.DominanceWeighting({', '.join(map(literal, given))}, scorer_options={options})"
        )
    split = "predefined_split(epochs[valid])" if training.validation else "None"
    arguments += [f"train_split={split}", f"callbacks=[{', '.join(hooks)}]"]
    seeds = [seed if _learns(step) else None for step in augmentation.transform_steps]
    return [
        *_transforms(fit, seeds),
        call(
            "classifier = aug.AugmentedEEGClassifier",
            [*arguments, f"random_state={seed}", "verbose=0"],
        ),
        f"classifier.fit(epochs[train]{_subjects_of(fit, 'train')})",
        "probabilities = classifier.predict_proba(epochs[test])",
    ]


def _classical(fit: Fit, seed: int) -> list[str]:
    model = fit.trainer.model
    if not any(model.maker is known for known in CLASSICAL.values()):
        raise OwnCodeError
    facts = [
        f"{name}={_FROM_DATA[name]}" for name in defaults_of(model.maker) if name in _FROM_DATA
    ]
    return [
        "X_train, y_train = epochs[train].get_data(), y[train]",
        *(_transformed_copies(fit, seed) if fit.augmentation.transform_steps else []),
        call(f"classifier = aug.{model.maker.__name__}", [*facts, *keywords(model.settings)]),
        "classifier.fit(X_train, y_train)",
        "probabilities = classifier.predict_proba(epochs[test].get_data())",
    ]


def _transformed_copies(fit: Fit, seed: int) -> list[str]:
    """Add transformed copies to the training trials, in the batches that the study makes."""
    steps = fit.augmentation.transform_steps
    seeds: list[int | None] = [
        seed if _learns(s) else derive_seed(seed, i) for i, s in enumerate(steps)
    ]
    lines, applying = _transforms(fit, seeds), []
    for i, step in enumerate(steps):
        if _learns(step):
            lines.append(f"transforms[{i}].fit(epochs[train]{_subjects_of(fit, 'train')})")
        if step.maker in STOCK.values():  # They take class indices, and keep them.
            applying.append(
                f"X_new, codes = transforms[{i}](X_new, torch.tensor(np.searchsorted(classes, y_new)))"
            )
            applying.append("y_new = classes[codes.numpy()]")
        else:
            applying.append(f"X_new, y_new = transforms[{i}](X_new, y_new)")
    n_batches = math.ceil(fit.row["samples"] * (1 - fit.training.validation) / TRIALS_AT_ONCE)
    return [
        *lines,
        f"classes, rng = np.unique(y_train), np.random.default_rng({seed})",
        f"for _ in range({max(1, fit.training.n_augmentation)}):",
        f"    for rows in np.array_split(rng.permutation(len(train)), {n_batches}):",
        "        X_new, y_new = torch.tensor(X_train[rows]).float(), y_train[rows]",
        *(f"        {line}" for line in applying),
        "        X_train, y_train = np.r_[X_train, X_new.numpy()], np.r_[y_train, y_new]",
    ]


def _adapter(fit: Fit, seed: int) -> list[str]:
    model = fit.trainer.model
    if model.maker is not SubjectAdapter:
        raise OwnCodeError
    settings = {**model.settings, "random_state": seed}
    adapts = settings.pop("adapt", False)
    is_own = f"subjects[train] == {literal(fit.split.subject)}"
    calibrating = "classifier.calibrate(epochs[own], sessions=sessions[own])"
    return [
        f"own, pretraining = train[{is_own}], train[~({is_own})]",
        "sessions = epochs.metadata['session'].to_numpy(str)",
        *_transforms(fit, [None] * len(fit.augmentation.transform_steps)),
        call("classifier = aug.SubjectAdapter", ["transforms=transforms", *keywords(settings)]),
        "classifier.fit(epochs[pretraining], subjects=subjects[pretraining], sessions=sessions[pretraining])",
        *([calibrating] if fit.split.subject in fit.split.train else []),
        "probabilities = []",
        "for session in dict.fromkeys(sessions[test]):",
        "    trials = epochs[test[sessions[test] == session]]",
        f"    classifier.reset(){'.adapt(trials)' if adapts else ''}",
        "    probabilities.extend(classifier.predict_proba(trials))",
    ]
