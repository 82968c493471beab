"""Pair the classes of donors with the subject's: by name where both have names, else by number."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.names import find_class, is_name
from ..base import indices_in
from .donors import Donor

_ADVICE = 'Give SubjectTransfer classes, such as classes={0: "left_hand", 1: "right_hand"}'


@dataclass(frozen=True)
class Pairing:
    """Each donor's trials as indices of the subject's classes, with -1 for other classes."""

    indices: list[np.ndarray]
    names: list[str] | None  # of the subject's classes, if they are known or were inferred
    by_number: list[str]  # the donors whose classes were paired by number


def pair_classes(
    labels: Sequence[Any], event_names: Sequence[str] | None, donors: Sequence[Donor]
) -> Pairing:
    """Pair donors with a subject, whose classes have these `labels` and maybe `event_names`."""
    named = [donor for donor in donors if donor.names is not None]
    donor_classes = sorted({name for donor in named for name in _distinct(donor.names)})
    candidates = [list(names) for names in (labels, event_names) if names]
    candidates = [names for names in candidates if all(map(is_name, names))]
    matching = (names for names in candidates if any(find_class(n, donor_classes) for n in names))
    names = next(matching, None)
    if is_inferred := names is None and bool(named) and not is_name(labels[0]):
        names = _infer_names(list(labels), _as_codes(event_names), named, donor_classes)
    indices = []
    for donor in donors:
        if names and donor.names is not None:
            present = _distinct(donor.names)
            indices.append(indices_in(donor.names, [find_class(name, present) for name in names]))
        elif donor.numbers is not None and not is_name(labels[0]):
            indices.append(indices_in(donor.numbers, _numbers_for(labels, event_names, donor)))
        else:
            indices.append(np.zeros(0, int))
        _check_complete(indices[-1], names or labels, donor)
    by_number = [donor.name for donor in donors if is_inferred or not names or donor.names is None]
    return Pairing(indices, names or next(iter(candidates), None), by_number)


def _as_codes(event_names: Sequence[str] | None) -> list[int] | None:
    """Convert numeric event names, such as MOABB's "1" and "2", to event codes."""
    if event_names and not any(map(is_name, event_names)):
        return [int(name) for name in event_names]
    return None


def _infer_names(
    labels: list[Any], codes: list[int] | None, donors: Sequence[Donor], donor_classes: list[str]
) -> list[str] | None:
    """Infer the names of a subject's numbered classes from the donors' event codes."""
    labels = [int(label) for label in labels]
    classes = donor_classes
    if len(classes) != len(labels):
        classes = [name for name in classes if name != "rest"]
    is_encoded = labels == list(range(len(classes)))  # as scikit-learn's LabelEncoder leaves them
    names_by_code = [
        dict(zip(donor.codes.tolist(), donor.labels.tolist(), strict=True))
        for donor in donors
        if donor.codes is not None
    ]
    for numbers in (labels, *([codes] if codes and not is_encoded else [])):
        known = (tuple(map(table.get, numbers)) for table in names_by_code)
        if votes := Counter(names for names in known if None not in names):
            names = list(map(str, votes.most_common(1)[0][0]))
            if len(votes) > 1:
                _warn_of_pairing("The donors number their classes differently", labels, names)
            return names
    if is_encoded:
        _warn_of_pairing("The subject's classes have numbers but no names", labels, classes)
    return classes if is_encoded else None


def _numbers_for(
    labels: Sequence[Any], event_names: Sequence[str] | None, donor: Donor
) -> list[Any]:
    """Return the donor's number for each of the subject's classes."""
    subject_numbers, donor_numbers = [int(label) for label in labels], _distinct(donor.numbers)
    for numbers in (subject_numbers, _as_codes(event_names)):
        if numbers and set(numbers) <= set(donor_numbers):
            return numbers
    if subject_numbers == list(range(len(donor_numbers))):
        cause = f"{donor.name} has other numbers than the subject"
        _warn_of_pairing(cause, subject_numbers, donor_numbers)
        return donor_numbers
    return subject_numbers


def _distinct(values: np.ndarray | None) -> list[Any]:
    return [] if values is None else np.unique(values).tolist()


def _warn_of_pairing(cause: str, labels: Sequence[Any], partners: Sequence[Any]) -> None:
    pairs = ", ".join(f"{a} with {b!r}" for a, b in zip(labels, partners, strict=True))
    warnings.warn(
        f"{cause}, so the subject's labels are paired with the donors' as follows: {pairs}. "
        f"{_ADVICE}, or give Epochs with event names.",
        stacklevel=2,
    )


def _check_complete(indices: np.ndarray, classes: Sequence[Any], donor: Donor) -> None:
    if missing := [label for i, label in enumerate(classes) if i not in indices]:
        available = [_distinct(ids) for ids in (donor.names, donor.numbers) if ids is not None]
        raise ValueError(
            f"{donor.name} has no trial of the class {missing[0]!r}, but "
            f"{' with the codes '.join(map(str, available))}. {_ADVICE}, or give each donor as (X, y) "
            "with the subject's labels."
        )
