"""What a study can say."""

import re
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ..._core.arguments import match_name

MAX_FITS = 1_000_000
DEFAULT_BASELINES = ["none"]


def _as_names(value: Any) -> Any:
    """Read a list of names, or one text with commas, without repeats."""
    if isinstance(value, str):
        items: Any = value.split(",")
    else:
        items = [value] if isinstance(value, int) else value
    is_list = isinstance(items, list | tuple | range)
    if not (is_list and all(isinstance(item, str | int) for item in items)):
        return value  # for pydantic to refuse
    names = (str(item).strip() for item in items)
    return list(dict.fromkeys(filter(None, names)))


def _as_events(value: Any) -> Any:
    """Read names, NAME=MARKER pairs whose markers may hold commas, or a table of markers by name."""
    if isinstance(value, dict):
        lists = {
            name: found if isinstance(found, list) else [found] for name, found in value.items()
        }
        value = [f"{name}={marker}" for name, markers in lists.items() for marker in markers]
    elif isinstance(value, str) and "=" in value.partition(",")[0]:
        value = re.split(r",(?=[^,=]+=)", value.strip(", "))
    return _as_names(value)


def _as_list(value: Any) -> Any:
    """Read a list, or a single value as a list of one."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item.strip().casefold() if isinstance(item, str) else item for item in items]


Names = Annotated[list[str], BeforeValidator(_as_names), Field(min_length=1)]
Events = Annotated[list[str], BeforeValidator(_as_events), Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]
Counts = Annotated[list[Count], BeforeValidator(_as_list)]
CountsOrZero = Annotated[list[Annotated[int, Field(ge=0)]], BeforeValidator(_as_list)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, lt=1)]


class _Section(BaseModel):
    """A table whose keys and choices may be spelled in any case, but must exist."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _match_names(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        matched = {}
        for written, value in table.items():
            key = match_name("key", written, cls.model_fields)
            if key in matched:
                raise ValueError(f"The key {key!r} is given twice.")
            kind = cls.model_fields[key].annotation
            if get_origin(kind) is Literal:
                value = match_name(key, value, get_args(kind))
            elif isinstance(value, bool) and kind is not bool:
                raise ValueError(f"{key} cannot be true or false.")
            matched[key] = value
        return matched


class Data(_Section):
    """Which trials to use."""

    dataset: str = Field(default="simulated", min_length=1)
    options: dict[str, Any] = {}
    subjects: Names | None = None
    sessions: Names | None = None
    events: Events | None = None
    channels: Names | None = None
    # The rest is for files that do not say it themselves.
    pattern: str | None = None
    sfreq: Positive | None = None
    ch_names: Names | None = None
    signal: str | None = None
    labels: str | None = None
    time: str | None = None
    axes: Names | None = None


class Preprocessing(_Section):
    """What happens to the signal before any model sees it."""

    fmin: float = Field(default=8.0, ge=0)
    fmax: float = Field(default=32.0, ge=0)
    tmin: float | None = None
    tmax: float | None = None
    resample: Positive | None = None
    standardize: Literal["channel", "global", "moving", "none"] = "channel"

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.fmax and self.fmin >= self.fmax:
            raise ValueError(f"fmin ({self.fmin:g}) must be below fmax ({self.fmax:g}).")
        if self.tmax is not None and (self.tmin or 0) >= self.tmax:
            raise ValueError(f"tmin ({self.tmin or 0:g}) must be before tmax ({self.tmax:g}).")
        return self


class ProtocolSettings(_Section):
    """How trials are divided into training and test parts."""

    name: str = "auto"
    folds: int = Field(default=5, ge=2)
    test_sessions: Annotated[list[str], BeforeValidator(_as_names)] | None = None
    # The rest is for the calibration protocol.
    trials: Annotated[
        list[Annotated[int, Field(ge=0)] | Literal["all"]],
        BeforeValidator(_as_list),
        Field(min_length=1),
    ] = [20]
    generated: Counts = []
    others: bool = True
    pick: Literal["random", "first"] = "random"
    calibration_sessions: Names | None = None


class Training(_Section):
    """How a network is trained."""

    epochs: Count = 100
    steps: Count | None = None  # updates on full batches, in place of epochs
    batch_size: Count = 64
    optimizer: Literal["adamw", "adam", "sgd"] = "adamw"
    lr: Positive = 2e-3
    weight_decay: float = Field(default=0.01, ge=0)
    schedule: Literal["cosine", "constant"] = "cosine"
    n_augmentation: int = Field(default=0, ge=0)
    validation: Share = 0.0
    vote_folds: Count = 1
    best_after: Share = 0.0

    @model_validator(mode="after")
    def _check_validation(self) -> Self:
        if self.validation and self.vote_folds > 1:
            raise ValueError(
                "Give validation or vote_folds, not both: each fold is a validation part."
            )
        return self


class Paper(_Section):
    """Published figures, for the report to set beside the run's."""

    source: str
    dataset: str = ""
    subjects: int = 0
    epochs: int = 0
    protocol: str = ""
    differences: list[str] = []
    accuracy: dict[str, float] = {}  # in percent, by the `pipeline` of results.csv


class Settings(_Section):
    """All keys and tables of a study."""

    name: str = "benchmark"
    description: str = ""
    models: Names = ["m-shallow"]
    augmentations: Names = ["none", "cropcat-temporal"]
    compare_to: Names = DEFAULT_BASELINES
    seeds: Count = 1
    data: Data = Data()
    preprocessing: Preprocessing = Preprocessing()
    protocol: ProtocolSettings = ProtocolSettings()
    training: Training = Training()
    model: dict[str, dict[str, Any]] = {}
    augmentation: dict[str, dict[str, Any]] = {}
    paper: Paper | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_size(len(self.models) * len(self.augmentations) * self.seeds)
        return self


def check_size(n_fits: int) -> None:
    """Refuse a study that nobody could wait for, before listing its fits."""
    if n_fits > MAX_FITS:
        raise ValueError(
            f"The study has at least {n_fits:,} fits, and the limit is {MAX_FITS:,}. "
            "Use fewer seeds, subjects, folds, models or augmentations."
        )


def read_setting(kind: Any, value: Any, name: str) -> Any:
    """Read a value of a free-form table as one of the types above."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{name}: {error.errors()[0]['msg']}, got {value!r}.") from None
