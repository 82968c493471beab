"""The schema of a study's [training], and of the values in its free-form tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from .._core.arguments import Positive, Section


def _as_list(value: Any) -> Any:
    """Read a list, or a single value as a list of one."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item.strip().casefold() if isinstance(item, str) else item for item in items]


Count = Annotated[int, Field(ge=1)]
Counts = Annotated[list[Count], BeforeValidator(_as_list)]
TrialCounts = Annotated[
    list[Annotated[int, Field(ge=0)] | Literal["all"]], BeforeValidator(_as_list)
]
Share = Annotated[float, Field(ge=0, lt=1)]
# Schedules, ramps and validation count epochs, so a budget in updates is divided into this many.
_ROUNDS = 50


class Training(Section):
    """How a network is trained."""

    epochs: Count = 100
    steps: Count | None = None  # updates on full batches, in place of epochs
    batch_size: Count = 64
    optimizer: Literal["adamw", "adam", "sgd"] = "adamw"
    lr: Positive = 2e-3
    weight_decay: float = Field(default=0.01, ge=0)
    schedule: Literal["cosine", "constant"] = "cosine"
    warmup_epochs: int = Field(default=0, ge=0)
    optimizer_options: dict[str, Any] = {}  # further arguments of the optimiser, such as betas
    class_weight: Literal["balanced"] | None = None
    n_augmentation: int = Field(default=0, ge=0)
    validation: Share = 0.0
    vote_folds: Count = 1
    best_after: Share = 0.0

    @model_validator(mode="after")
    def _check_validation(self) -> Self:
        if self.validation and self.vote_folds > 1:
            raise ValueError(
                "Give validation or vote_folds, not both: each fold is a validation set."
            )
        return self


def n_epochs(training: Training) -> int:
    """Return the epochs that a network's callbacks will count."""
    return training.epochs if training.steps is None else min(training.steps, _ROUNDS)


def read_setting(kind: Any, value: Any, name: str) -> Any:
    """Read a value of a free-form table as one of the types above."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{name}: {error.errors()[0]['msg']}, got {value!r}.") from None
