"""A decoder's settings, validated once and resolved to the objects that training uses."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from braindecode.models import EEGNet

from .._core.arguments import check_choice, check_flag, check_number, check_seed, validate
from .._core.devices import resolve_device
from .._core.trials import Trials
from ..datasets.settings import Preprocessing
from ..generative.transfer.donors import Donors
from .alignment import ALIGNMENTS
from .augmentations import Augmentation, find_augmentation, real_share
from .components import Component, find_model, is_network
from .settings import Training
from .steps import Pretrain

OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_USUAL_TRAINING = {"steps": 300, "lr": 2e-3}
# Networks that would stay undertrained with the usual settings.
_OWN_TRAINING: dict[type, dict[str, Any]] = {EEGNet: {"steps": 600, "lr": 1e-2}}


@dataclass(frozen=True)
class Configuration:
    """Everything that decides a training run, besides the trials.

    Attributes
    ----------
    model, augmentation, training, standardize, device
        The decoder's settings of these names.
    seed : int
        The seed of the run.
    is_seeded : bool
        False if `seed` was drawn at random.
    is_verbose : bool
        Whether generators show their progress.
    looks_for_leaks : bool
        Whether donors are compared with the subject's trials.
    window, stride : int | None
        As in `Preprocessor`.
    donors : Donors | None
        The preprocessed donors.
    pooled : list of Trials
        Their trials in the subject's format, if the augmentation pools subjects.
    pretrained : torch.nn.Module | None
        The network to fine-tune, if the augmentation pre-trains.
    """

    model: Component
    augmentation: Augmentation
    training: Training
    standardize: str
    device: str
    seed: int
    is_seeded: bool
    is_verbose: bool
    looks_for_leaks: bool
    window: int | None = None
    stride: int | None = None
    donors: Donors | None = None
    pooled: Sequence[Trials] = ()
    pretrained: torch.nn.Module | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], trials: Trials) -> Self:
        """Validate the parameters of a `Decoder`, and look up the names among them."""
        _check_preprocessing(settings)
        check_choice("alignment", settings["alignment"], ALIGNMENTS)
        check_flag("calibrate", settings["calibrate"])
        check_flag("reorder", settings["reorder"])
        model, has_donors = find_model(settings["model"]), settings["donors"] is not None
        n_subjects = 1 if trials.subjects is None else len(np.unique(trials.subjects))
        is_pretrained = settings["pretrained"] is not None
        n_own = len(trials) if trials.target is None else trials.is_target.sum()
        share = real_share(max(n_own, 1) / len(np.unique(trials.labels)))
        has_others = n_subjects > 1 or is_pretrained
        written = settings["augmentation"]
        augmentation = find_augmentation(written, model, has_donors, has_others, share)
        if is_pretrained and not augmentation.pretraining:
            raise ValueError(
                f"pretrained has no effect with the augmentation {augmentation.name}. Add pretrain."
            )
        others = augmentation.without(Pretrain) if has_others else augmentation
        if others.needs_donors and not has_donors and (n_subjects == 1 or trials.target is None):
            raise ValueError(
                f"{augmentation.name} needs other people's trials. Pass them as donors."
            )
        if has_donors and not augmentation.needs_donors:
            raise ValueError(
                f"donors have no effect with the augmentation {augmentation.name}. "
                "Add pretrain or subject-transfer to it."
            )
        fine_tuning = {"steps": round(100 + 200 * share), "lr": 1e-3}
        return cls(
            model,
            augmentation,
            find_training(model, settings, fine_tuning if augmentation.pretraining else {}),
            settings["standardize"],
            str(resolve_device(settings["device"])),
            check_seed(settings["random_state"]),
            is_seeded=settings["random_state"] is not None,
            is_verbose=not trials.cache.is_of_study,
            looks_for_leaks=not trials.cache.is_of_study,
        )

    @property
    def n_augmentation(self) -> int:
        """The number of augmented copies of each trial."""
        own = self.augmentation.n_augmentation
        return self.training.n_augmentation if own is None else own


def find_training(
    model: Component, settings: Mapping[str, Any], usual: Mapping[str, Any]
) -> Training:
    """Fill in the settings that are None with any `usual` ones, or else with those that suit the model."""
    given = {key: settings[key] for key in Training.model_fields if settings.get(key) is not None}
    if "steps" in given and "epochs" in given:
        raise ValueError("Give steps or epochs, not both.")
    unused = [name for name in ("steps", "epochs", "lr") if name in given]
    if unused and not is_network(model):
        warnings.warn(
            f"{', '.join(unused)}: no effect on {model.name}, which is not a network.", stacklevel=5
        )
    own = next((found for cls, found in _OWN_TRAINING.items() if issubclass(model.kind, cls)), {})
    in_epochs = {"steps": None} if "epochs" in given else {}
    training = validate(Training, {**_USUAL_TRAINING, **own, **usual, **in_epochs, **given})
    check_optimizer(training)
    return training


def check_optimizer(training: Training) -> None:
    """Raise an error for `optimizer_options` that the optimiser does not take."""
    try:
        OPTIMIZERS[training.optimizer](
            [torch.zeros(1)], lr=1, weight_decay=0, **training.optimizer_options
        )
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"In optimizer_options of {training.optimizer}: {error}.") from None


def _check_preprocessing(settings: Mapping[str, Any]) -> None:
    for name in ("window", "stride"):
        if settings[name] is not None:
            check_number(name, settings[name], 0.01)
    check_choice("standardize", settings["standardize"], ("channel", "global", "none"))
    band = validate(
        Preprocessing, {name: settings[name] for name in ("fmin", "fmax", "resample", "tmin")}
    )
    if band.resample and band.fmax > band.resample / 2:
        raise ValueError(
            f"fmax is {band.fmax:g} Hz, but a rate of {band.resample:g} Hz can represent only "
            "frequencies up to half that rate. Raise resample, or set it to None."
        )
