"""Validate settings: single numbers, names and seeds, and whole tables."""

import difflib
import inspect
import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

Seed = int | np.random.RandomState | np.random.Generator | None


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> None:
    """Require a finite number in the closed range from `low` to `high`."""
    kind = "a whole number" if whole else "a number"
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    message = f"{name} must be {kind} {span}, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(message)
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high):
        raise ValueError(message)


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def spelling(name: str) -> str:
    """Normalise a name by removing Unicode's variants, case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


def match_name(what: str, name: Any, allowed: Iterable[str]) -> str:
    """Return the allowed name that matches `name`, or raise an error that suggests the nearest."""
    choices = list(allowed)
    if name in choices:
        return name
    spelled = {spelling(choice): choice for choice in reversed(choices)}
    key = spelling(str(name))
    if key in spelled:
        return spelled[key]
    message = f"Unknown {what} {name!r}."
    if near := difflib.get_close_matches(key, spelled, n=1, cutoff=0.4):
        message += f" Did you mean {spelled[near[0]]!r}?"
    shown = ", ".join(choices[:24]) + (", …" if len(choices) > 24 else "")
    raise ValueError(f"{message} Allowed: {shown or 'none'}.")


def parameters_of(code: Any) -> dict[str, Any]:
    """Map each named parameter of a function, or of a class's constructor, to its default."""
    # braindecode's metaclass hides the constructor's signature from inspect.signature(code).
    function = code.__init__ if isinstance(code, type) else code  # type: ignore[misc]
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {p.name: p.default for p in named if p.name != "self"}


def check_choice(name: str, value: Any, allowed: Iterable[str]) -> None:
    """Require one of a few strings, spelled exactly."""
    choices = list(allowed)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def check_seed(random_state: Seed) -> int:
    """Turn any kind of seed into an integer; None draws from NumPy's global state."""
    if random_state is None:
        return int(np.random.randint(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, bool) or not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be None, an integer, a numpy RandomState or a numpy Generator, "
            f"got {random_state!r}."
        )
    check_number("random_state", random_state, 0, whole=True)
    return int(random_state)


def derive_seed(*parts: int) -> int:
    """Mix integers into one seed that NumPy, scikit-learn and PyTorch all accept."""
    return int(np.random.SeedSequence([len(parts), *parts]).generate_state(1)[0] >> 1)


class NotApplicableError(ValueError):
    """A method that cannot work on such recordings, whatever its settings."""

    method: type | None = None  # the class of the transform that raised it, where that is known


def as_names(value: Any) -> Any:
    """Read a list of names, or one text with commas, without repeats."""
    if isinstance(value, str):
        items: Any = value.split(",")
    else:
        items = [value] if isinstance(value, int) else value
    is_list = isinstance(items, list | tuple | range)
    if not (is_list and all(isinstance(item, str | int) for item in items)):
        return value  # pydantic reports the wrong type
    names = (str(item).strip() for item in items)
    return list(dict.fromkeys(filter(None, names)))


Names = Annotated[list[str], BeforeValidator(as_names), Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """A table whose keys and choices may be spelled in any case, but must exist."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give a pickle of an earlier release the defaults of the keys that came later."""
        fields = type(self).model_fields
        defaults = {key: one.get_default(call_default_factory=True) for key, one in fields.items()}
        super().__setstate__({**state, "__dict__": defaults | state["__dict__"]})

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
            choices = [one for one in (kind, *get_args(kind)) if get_origin(one) is Literal]
            if choices and value is not None:
                value = match_name(key, value, get_args(choices[0]))
            elif isinstance(value, bool) and kind is not bool:
                raise ValueError(f"{key} cannot be true or false.")
            matched[key] = value
        return matched


_S = TypeVar("_S", bound=Section)


def validate(section: type[_S], table: dict[str, Any], source: str = "") -> _S:
    """Check a table of settings. An error names the `source`, the key and the fault."""
    try:
        return section.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        if first["type"] == "value_error":
            problem = str(first["ctx"]["error"])
        else:
            problem = f"{first['msg']}, got {first['input']!r}."
        raise ValueError(f"{source}{place + ': ' if place else ''}{problem}") from None
