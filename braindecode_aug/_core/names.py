"""Match the names of subjects and sessions across spellings."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from .arguments import match_name


def label_key(label: Any) -> str:
    """Reduce "sub-01", "01" and 1, or "Ann" and "ann", to one key."""
    bare = re.sub(r"^(sub|ses)-", "", unicodedata.normalize("NFKC", str(label)).casefold())
    return str(int(bare)) if bare.isdecimal() else bare


def one_spelling(labels: Iterable[str]) -> dict[str, str]:
    """Map the labels that share a key to the first of them."""
    first: dict[str, str] = {}
    return {label: first.setdefault(label_key(label), label) for label in sorted(labels)}


def natural_order(text: str) -> list[Any]:
    """Return a key that sorts "run-2" before "run-10"."""
    pieces = re.split(r"(\d+)", text.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def find_subjects(wanted: Sequence[str], known: Sequence[Any]) -> list[Any]:
    """Find subjects by their labels or by ranges such as "1-3", in the order of `known`."""
    by_key = {label_key(subject): subject for subject in known}
    keys = []
    for key in map(label_key, wanted):
        keys += [key] if key in by_key else _expand_range(key)
    chosen = {by_key[match_name("subject", key, by_key)] for key in keys}
    return [subject for subject in known if subject in chosen]


def find_sessions(wanted: Sequence[str], known: Sequence[str]) -> list[str]:
    """Find sessions by their labels, with or without the number that MOABB puts first."""
    by_key = {label_key(session): [session] for session in known}
    whole = set(by_key)
    for session in known:
        word = label_key(session.lstrip("0123456789"))
        if word and word not in whole:
            by_key.setdefault(word, []).append(session)
    keys = [match_name("session", label_key(label), by_key) for label in wanted]
    return [session for key in keys for session in by_key[key]]


def _expand_range(key: str) -> list[str]:
    ends = re.fullmatch(r"(\d{1,4})-(\d{1,4})", key)
    if ends is None or int(ends[1]) > int(ends[2]):
        return [key]
    return [str(number) for number in range(int(ends[1]), int(ends[2]) + 1)]
