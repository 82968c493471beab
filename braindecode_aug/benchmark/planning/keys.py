"""The ingredients of a fit's key: settings, code and releases, named so that a change can be reported.

A library's code is covered by its release. A user's is described by what is in memory, which is
also there for code that was typed into a notebook: its instructions, defaults and class
attributes, and the functions and constants that it refers to.
"""

import ast
import dis
import functools
import hashlib
import importlib.util
import inspect
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np
import torch

from ...decoding.components import Component

_LIBRARIES = (
    *("braindecode-aug", "braindecode", "torch", "skorch", "scikit-learn", "mne"),
    *("numpy", "scipy", "pyriemann"),
)
# The import names of those libraries, whose versions are in every key.
_VERSIONED = {*_LIBRARIES, "braindecode_aug", "sklearn"}
# Internal attributes that Python, PyTorch and scikit-learn put on classes and objects.
_MACHINERY = {
    *("_abc_impl", "rng", "_seed", "_worker_seed"),
    *(set(vars(torch.nn.Module())) - {"_modules", "_parameters", "_buffers"}),
}
_READS_OUTSIDE = ("LOAD_GLOBAL", "LOAD_DEREF")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_DIGEST_LENGTH = 32


def digest(value: Any) -> str:
    """Fingerprint anything: settings, a class, a function or an object."""
    text = json.dumps(_Describer().describe(value), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class _Describer:
    """Converts a value to JSON types, guarding against reference cycles."""

    def __init__(self) -> None:
        self._open: list[int] = []
        self._code: set[Any] = set()

    def describe(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if id(value) in self._open:
            return "itself"
        self._open.append(id(value))
        description = self._describe_parts(value)
        self._open.pop()
        return description

    def _describe_parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(json.dumps(self.describe(item), sort_keys=True) for item in value)
        if isinstance(value, dict):
            return {str(key): self.describe(item) for key, item in value.items()}
        if isinstance(value, torch.Tensor):
            return joblib.hash(value.detach().cpu().to(torch.complex128).numpy())
        if isinstance(value, np.ndarray | np.generic | bytes):
            return joblib.hash(value)
        if isinstance(value, ModuleType):
            return [value.__name__, _release_of(value.__name__)]
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, functools.partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, property):
            return self.describe([value.fget, value.fset])
        if isinstance(value, functools.cached_property):
            return self.describe(value.func)
        if inspect.ismethod(value):
            return self.describe([value.__func__, value.__self__])
        if isinstance(value, type | FunctionType):
            return self._describe_code(value)
        if "__wrapped__" in dir(value):  # a static or class method, or a cached function
            return self.describe(value.__wrapped__)
        return [self.describe(type(value)), self._describe_state(value)]

    def _describe_state(self, value: Any) -> Any:
        if hasattr(value, "get_params"):
            return self.describe(value.get_params(deep=False))
        is_inspectable = isinstance(value, torch.nn.Module) or _is_user_code(type(value))
        if is_inspectable and hasattr(value, "__dict__"):
            return self.describe({k: v for k, v in vars(value).items() if k not in _MACHINERY})
        try:
            return joblib.hash(value)
        except Exception:  # Locks, open files and the like hold no setting.
            return None

    def _describe_code(self, code: Any) -> Any:
        name = f"{code.__module__}.{code.__qualname__}"
        if code in self._code:
            return name
        self._code.add(code)
        if not _is_user_code(code):
            if hasattr(code, "__wrapped__"):
                return [name, self.describe(code.__wrapped__)]
            return [name, _release_of(code.__module__)]
        if isinstance(code, type):
            members = dict(filter(_affects_behaviour, vars(code).items()))
            return [name, self.describe([code.__bases__, members])]
        own = [code.__code__, code.__defaults__, code.__kwdefaults__, _references(code)]
        return [name, self.describe(own)]


def _is_user_code(code: Any) -> bool:
    """Return whether a class, function or module comes from a script, a notebook or a checkout."""
    if isinstance(code, FunctionType):  # A decorator may have changed its __module__.
        name = code.__globals__.get("__name__") or "__main__"
    else:
        name = code.__name__ if isinstance(code, ModuleType) else code.__module__
    package = name.partition(".")[0]
    if package == "__main__":
        return True
    if package in _VERSIONED or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def _release_of(module: str) -> Any:
    """Identify installed code by its version and its file, if its version is not in every key."""
    package = module.partition(".")[0]
    if package in _VERSIONED or package in sys.stdlib_module_names:
        return None
    if module in sys.modules and _is_user_code(sys.modules[module]):
        return None  # The members that are used are described separately.
    return [str(getattr(sys.modules.get(package), "__version__", "")), _file_digest(module)]


def _file_digest(module: str) -> str | None:
    try:
        spec = importlib.util.find_spec(module)
        return hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()  # type: ignore[union-attr, arg-type]
    except (ImportError, ValueError, AttributeError, TypeError, OSError):
        return None


def _affects_behaviour(item: tuple[str, Any]) -> bool:
    """Return whether a class member can affect behaviour, unlike Python's own bookkeeping."""
    name, member = item
    is_special = name.startswith("__") and name.endswith("__")
    return inspect.isroutine(member) if is_special else name not in _MACHINERY


def _references(function: FunctionType) -> dict[str, Any]:
    """Find the variables from outside that a function reads, and the modules that it imports."""
    instructions = list(_instructions(function.__code__))
    outside = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            outside[name] = cell.cell_contents
    for step in instructions:
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
            outside[step.argval] = function.__globals__[step.argval]
        elif step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _VERSIONED:
            outside[f"import {step.argval}"] = _file_digest(step.argval)
    # A list that the code appends to is treated as a log, not as a setting.
    for step, following in pairwise(instructions):
        appends = following.opname in _READS_ATTRIBUTE and following.argval in ("append", "extend")
        if appends and step.opname in _READS_OUTSIDE and isinstance(outside.get(step.argval), list):
            del outside[step.argval]
    attributes = {step.argval for step in instructions if step.opname in _READS_ATTRIBUTE}
    for name, value in list(outside.items()):
        outside |= _used_members(name, value, attributes)
    return outside


def _used_members(name: str, value: Any, attributes: set[str]) -> dict[str, Any]:
    """Find what code may use of a user's module, as in ``helpers.filters.notch``."""
    if not (isinstance(value, ModuleType) and _is_user_code(value)):
        return {}
    found = {}
    for key in attributes & vars(value).keys():
        found[f"{name}.{key}"] = vars(value)[key]
        found |= _used_members(f"{name}.{key}", vars(value)[key], attributes - {key})
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def ingredients_of(role: str, component: Component) -> dict[str, Any]:
    """Describe a model or a step by its code and by all its settings, defaults included."""
    settings = component.resolved_settings
    described = {f"{name} of {role}": _brief(value) for name, value in settings.items()}
    return {f"the code of {role}": digest(component.maker), **described}


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Say how the ingredients of a stored fit differ from those of one that is wanted."""
    found = []
    for name in {**wanted, **stored}:
        before, now = stored.get(name), wanted.get(name)
        if before == now and type(before) is type(now):
            continue
        if before is None or now is None or _is_digest(before) or _is_digest(now):
            found.append(f"{name} changed")
        else:
            found.append(f"{name} was {before} and is {now}")
    return found


def _brief(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else digest(value)


def _is_digest(value: Any) -> bool:
    return isinstance(value, str) and len(value) == _DIGEST_LENGTH and value.isalnum()


_PACKAGE = Path(__file__).parents[2]
# Every other file is hashed. Readers are exempt, since a key covers the trials they return.
_DECIDES_NO_SCORE = (
    *("__main__.py", "cli/", "checks.py", "viz/", "leaks/", "generative/transfer/guards.py"),
    *("datasets/", "benchmark/report/", "benchmark/execution/", "benchmark/run.py"),
    *("benchmark/estimate.py", "benchmark/results.py", "benchmark/listing.py"),
    *(
        "benchmark/one_person.py",
        "benchmark/planning/repeats.py",
        "benchmark/planning/description.py",
    ),
)


@cache
def library_versions() -> dict[str, str]:
    """Map each library to its release, without the build tag that names a CUDA version."""
    return {name: version(name).partition("+")[0] for name in _LIBRARIES}


def code_versions() -> dict[str, str]:
    """Return the libraries' releases, and the fingerprint of our source."""
    return {**library_versions(), "the code of braindecode-aug": _SOURCE}


def source_digest(package: Path) -> str:
    """Fingerprint the files of the package that decide a score."""
    names = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    counted = [name for name in names if not name.startswith(_DECIDES_NO_SCORE)]
    text = "\n".join(f"{name}\n{bare_source(package / name)}" for name in counted)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def bare_source(path: Path) -> str:
    """Return a file's code without its comments, docstrings and layout."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        can_have_docstring = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if can_have_docstring and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ast.unparse(tree)


# Computed on import, since later edits change the files but not the code that runs.
_SOURCE = source_digest(_PACKAGE)
