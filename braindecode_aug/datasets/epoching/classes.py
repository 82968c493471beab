"""Decide which markers are classes."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase

from ..._core.arguments import match_name, spelling
from ..._core.names import (
    are_synonyms,
    class_of_cue,
    is_class_word,
    natural_order,
    usual_class_name,
)
from ..formats.recording import marker_name

_MAX_LISTED = 40


class UnclearClassesError(ValueError):
    """The markers do not say which of them are classes."""

    flag = "--events left=MARKER,right=MARKER"
    description: Sequence[str] = ()  # of the files, as far as they were read


def class_name(event: str) -> str:
    """Spell an event as MOABB does: "Left Hand" becomes "left_hand"."""
    name = unicodedata.normalize("NFKC", event).strip().casefold()
    return re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", name)


def default_classes(events: Sequence[str]) -> list[str]:
    """Leave out "rest", the pause between trials, if two classes remain without it."""
    imagery = [event for event in events if event != "rest"]
    return imagery if len(imagery) >= 2 else list(events)


def split_event(event: str) -> tuple[str | None, str]:
    """Read "left=1" as a class and its marker, and "left" as a marker alone."""
    name, equals, marker = event.partition("=")
    if equals and not (name.strip() and marker.strip()):
        raise ValueError(f"The event {event!r} must be NAME=MARKER, such as left=1.")
    return (class_name(name), marker.strip()) if equals else (None, event)


def name_classes(events: Sequence[str], counts: Mapping[str, int]) -> dict[str, str]:
    """Map each marker that `events` asks for to its class."""
    classes: dict[str, str] = {}
    for event in events:
        name, wanted = (None, event) if event in counts else split_event(event)
        for marker in _matching_markers(wanted, counts):
            spelled = marker if spelling(marker) == spelling(wanted) else wanted
            new = name or class_of_cue(_without_prefix(marker)) or class_name(spelled)
            if classes.setdefault(marker, new) != new:
                raise ValueError(
                    f"The marker {marker} is assigned to both {classes[marker]} and {new}."
                )
    return classes


def guess_classes(counts: Mapping[str, int], are_labels: bool) -> tuple[dict[str, str], list[str]]:
    """Map markers to classes where that is unambiguous, and return notes on the choice.

    `are_labels` says that every marker names a class, as in a file of epochs.
    """
    cued = {marker: name for marker in counts if (name := class_of_cue(_without_prefix(marker)))}
    if len(set(cued.values())) > 1:
        classes = cued
    elif are_labels:
        wanted = default_classes(sorted(set(map(class_name, counts)) - {"nan", ""}))
        markers = [marker for marker in counts if class_name(marker) in wanted]
        classes = {marker: class_name(marker.removeprefix("Comment/")) for marker in markers}
    else:
        markers = [marker for marker in counts if is_class_word(_without_prefix(marker))]
        classes = {marker: class_name(marker.rpartition("/")[2]) for marker in markers}
    if len(set(classes.values())) < (1 if are_labels else 2):
        raise _unclear_classes_error(counts)
    chosen = ", ".join(
        m if class_name(m) == c else f"{m} as {c}" for m, c in sorted(classes.items())
    )
    others = {marker: count for marker, count in counts.items() if marker not in classes}
    if are_labels and not others and all(class_name(m) == c for m, c in classes.items()):
        totals = [sum(counts[m] for m in classes if classes[m] == c) for c in set(classes.values())]
        rare = f"A class is rare, and may be misspelled: {format_counts(counts)} (see --events)."
        return classes, [rare] if min(totals) <= max(totals) / 5 else []
    unused = f" Not used: {format_counts(others)}." if others else ""
    return classes, [f"The classes are taken to be {chosen} (--events overrides this).{unused}"]


def merge_synonyms(
    classes: dict[str, str], files: Sequence[Collection[str]]
) -> tuple[dict[str, str], list[str]]:
    """Merge synonyms such as "left" in some files and "left_hand" in others, with a note.

    `files` holds each file's markers. Two names that occur in the same file remain two classes.
    """
    markers = sorted({marker for present in files for marker in present})
    names = {marker: classes.get(marker) or class_name(marker) for marker in markers}
    in_files = [{names[marker] for marker in present} for present in files]
    merged, notes = dict(classes), []
    # The usual spelling goes first, and so gives its name to the others.
    for name in sorted(set(classes.values()), key=lambda c: (c != usual_class_name(c), c)):
        others = {
            other
            for other in set(names.values()) - {name}
            if are_synonyms(name, other)
            and not any({name, other} <= present for present in in_files)
        }
        if others and name in merged.values():
            merged |= {marker: name for marker in markers if names[marker] in others}
            notes.append(
                f"{', '.join(sorted(others))} in some files is merged with {name} in others "
                "(--events NAME=MARKER,… keeps them separate)."
            )
    return merged, notes


def format_counts(counts: Mapping[str, int]) -> str:
    """List markers with their counts."""
    commonest = sorted(counts, key=lambda marker: -counts[marker])[:_MAX_LISTED]
    more = f", and {len(counts) - len(commonest)} more" if len(counts) > len(commonest) else ""
    shown = [f"{marker} ({counts[marker]}×)" for marker in sorted(commonest, key=natural_order)]
    return (", ".join(shown) or "none") + more


def _unclear_classes_error(counts: Mapping[str, int]) -> UnclearClassesError:
    if len(counts) < 2:
        return UnclearClassesError(
            f"At least two different markers are needed. Markers: {format_counts(counts)}."
        )
    # Classes are about equally common, and rarer than a marker that every trial has.
    ranked = sorted(counts, key=lambda marker: (counts[marker] < 4, counts[marker]))
    first, second = sorted(ranked[:2], key=natural_order)
    example = shlex.quote(f"left={first},right={second}")
    return UnclearClassesError(
        f"It is not clear which markers are classes. Markers: {format_counts(counts)}. "
        f"Name them with --events NAME=MARKER,…, such as --events {example}."
    )


def _without_prefix(marker: str) -> str:
    """Drop the marker type that BrainVision prepends, as in "Stimulus/S  1" and "Comment/left"."""
    name = spelling(marker.rpartition("/")[2])
    return name[1:] if re.fullmatch(r"s\d+", name) else name


def _matching_markers(wanted: str, counts: Mapping[str, int]) -> list[str]:
    """Return the markers that match `wanted` under the strictest rule that matches any."""
    key = spelling(marker_name(wanted))
    matchers = (
        lambda marker: marker == wanted or class_name(marker) == class_name(marker_name(wanted)),
        lambda marker: spelling(marker) == key,
        lambda marker: key in (_without_prefix(marker), *map(spelling, marker.split("/"))),
        lambda marker: key == spelling(class_of_cue(_without_prefix(marker)) or ""),
        lambda marker: "*" in wanted and fnmatchcase(marker, wanted.replace("[", "[[]")),
    )
    for matches in matchers:
        if found := list(filter(matches, counts)):
            return found
    try:
        return [match_name("event", wanted, counts)]
    except ValueError as error:
        suggestion = str(error).partition(" Allowed:")[0]
        raise ValueError(f"{suggestion} Markers: {format_counts(counts)}.") from None
