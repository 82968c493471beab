"""Read a decoder's `model`, `augmentation` and training settings as a study's would be read."""

import warnings
from collections.abc import Mapping
from typing import Any

from braindecode.augmentation import Compose
from braindecode.models import EEGNet

from .._core.arguments import spelling
from .._core.settings import validate
from ..adaptation.adapter import SubjectAdapter
from .catalog.augmentations import Augmentation, augmentation_catalog, join_steps
from .catalog.choice import FOLDS, Choice
from .catalog.components import Component
from .catalog.models import model_catalog
from .settings import Training
from .trainers.network import NetworkTrainer
from .trainers.scikit import ScikitTrainer
from .trainers.trainer import Trainer

RECIPE = "whiten+spectral-surrogate+simulated-erd"
RECIPE_WITH_DONORS = "whiten+spectral-surrogate+subject-transfer"
_USUAL_TRAINING = {"steps": 300, "lr": 2e-3}
# Networks that would stay undertrained with the usual settings.
_OWN_TRAINING: dict[type, dict[str, Any]] = {EEGNet: {"steps": 600, "lr": 1e-2}}


def find_model(model: Any) -> Component:
    """Look up a name, a class, an object, or a table with one of those under "use"."""
    name, own, settings = _read(model, "model")
    if spelling(name).startswith("adapter") or isinstance(own.get(name), SubjectAdapter):
        raise ValueError(
            "The adapter is an estimator of its own. Use SubjectAdapter in place of Decoder."
        )
    return model_catalog({name: settings}, [Component(*item) for item in own.items()])[name]


def find_trainer(model: Component) -> Trainer:
    """Choose how a network or a scikit-learn classifier is trained."""
    for kind in (ScikitTrainer, NetworkTrainer):
        if kind.accepts(model.maker):
            return kind(model)
    raise TypeError(
        f"The model {model.name} must be a network or a scikit-learn classifier, got {model.maker!r}."
    )


def find_augmentation(augmentation: Any, model: Component, has_donors: bool) -> Augmentation:
    """Look up one step or a list of them. Each is a name, an object or a table."""
    if isinstance(augmentation, str) and augmentation == "auto":
        is_plain = ScikitTrainer.accepts(model.maker) and not has_donors
        augmentation = None if is_plain else RECIPE_WITH_DONORS if has_donors else RECIPE
    if isinstance(augmentation, Mapping) and "choose" in augmentation:
        candidates = [find_augmentation(one, model, has_donors) for one in augmentation["choose"]]
        return Choice.among("the choice", candidates, augmentation.get("folds", FOLDS))
    chain = []
    for step in steps_of(augmentation):
        name, own, settings = _read(step, "augmentation")
        chain.append(augmentation_catalog({name: settings}, own)[name])
    found = join_steps(chain)
    if len(found.generated) > 1:
        raise ValueError(f"generated must be one number, got {list(found.generated)}.")
    return found


def find_training(model: Component, settings: Mapping[str, Any]) -> Training:
    """Fill in the settings that are None with those that suit the model."""
    given = {name: value for name, value in settings.items() if value is not None}
    if "steps" in given and "epochs" in given:
        raise ValueError("Give steps or epochs, not both.")
    unused = [name for name in ("steps", "epochs", "lr") if name in given]
    if unused and ScikitTrainer.accepts(model.maker):
        warnings.warn(
            f"{', '.join(unused)}: no effect on {model.name}, which is no network.", stacklevel=4
        )
    kind = model.maker if isinstance(model.maker, type) else type(model.maker)
    own = next((found for cls, found in _OWN_TRAINING.items() if issubclass(kind, cls)), {})
    in_epochs = {"steps": None} if "epochs" in given else {}
    return validate(Training, {**_USUAL_TRAINING, **own, **in_epochs, **given})


def steps_of(augmentation: Any) -> list[Any]:
    """Flatten lists, a ``Compose`` and names that are joined by "+"."""
    if isinstance(augmentation, str):
        return [name.strip() for name in augmentation.split("+")]
    if isinstance(augmentation, Compose):
        return steps_of(augmentation.transforms)
    if isinstance(augmentation, list | tuple):
        return [step for item in augmentation for step in steps_of(item)]
    return [] if augmentation is None else [augmentation]


def _read(given: Any, what: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Return a name, the user's object under that name if it is one, and the settings."""
    settings = dict(given) if isinstance(given, Mapping) else {"use": given}
    if (use := settings.pop("use", None)) is None:
        raise ValueError(f'{what} must be a name, an object, or a table with "use", got {given!r}.')
    if isinstance(use, str):
        return use, {}, settings
    name = getattr(use, "__name__", type(use).__name__)
    return name, {name: use}, settings
