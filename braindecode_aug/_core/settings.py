"""The base class of settings tables, which accepts several spellings of keys and lists."""

from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .arguments import match_name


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
