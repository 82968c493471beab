"""The schema of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .._core.arguments import Names, Section, as_names
from ..datasets.settings import Data, Preprocessing
from ..decoding.settings import Count, Counts, Training, TrialCounts

MAX_FITS = 1_000_000
DEFAULT_BASELINES = ["none"]


class ProtocolSettings(Section):
    """How trials are divided into training and test sets."""

    name: str = "auto"
    folds: int = Field(default=5, ge=2)
    test_sessions: Annotated[list[str], BeforeValidator(as_names)] | None = None
    # The rest is for the calibration protocol.
    trials: Annotated[TrialCounts, Field(min_length=1)] = [20]
    generated: Counts = []
    keep_real: bool = False  # beside the generated trials
    others: bool = True
    pick: Literal["random", "first"] = "random"
    calibration_sessions: Names | None = None


class Paper(Section):
    """Published figures, for the report to set beside the run's."""

    source: str
    dataset: str = ""
    subjects: int = 0
    n_channels: int = 0
    epochs: int = 0
    protocol: str = ""
    differences: list[str] = []
    note: str = ""  # to be read with the table
    columns: Literal["measures", "models"] = "measures"
    deviation_over: Literal["subjects", "seeds"] = "subjects"
    # By the `pipeline` of results.csv, or by the name of a rival that is only quoted.
    accuracy: dict[str, float] = {}  # in percent
    unpublished: list[str] = []  # further conditions, of which only the run has a figure
    deviation: dict[str, float] = {}
    kappa: dict[str, float] = {}
    by_subject: dict[str, list[float]] = {}  # from subject 1 on

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if unknown := {*self.deviation, *self.kappa, *self.by_subject} - set(self.accuracy):
            raise ValueError(f"{min(unknown)!r} has figures, but none under paper.accuracy.")
        return self


class Settings(Section):
    """All keys and tables of a study."""

    name: str = "benchmark"
    description: str = ""
    models: Names = ["m-shallow"]
    augmentations: Names = ["none", "cropcat-temporal"]
    compare_to: Names = DEFAULT_BASELINES
    metric: Literal["accuracy", "balanced_accuracy", "roc_auc"] = "accuracy"
    test: Literal["t", "wilcoxon", "permutation"] = "t"
    seeds: Count = 1
    keep_models: bool = False
    controls: bool = False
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
    """Raise an error for a study with too many fits, before listing them."""
    if n_fits > MAX_FITS:
        raise ValueError(
            f"The study has at least {n_fits:,} fits, and the limit is {MAX_FITS:,}. "
            "Use fewer seeds, subjects, folds, models or augmentations."
        )
