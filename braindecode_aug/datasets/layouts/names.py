"""Tell from a file's path whose recording it is, and of which session."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._core.names import natural_order
from ..formats.competition import competition_names

_FIELDS = ("subject", "session", "run")
_TOKEN = re.compile(r"\{[^{}]*\}|\*\*/|\*+|\?|\[[^\]]+\]|.", re.DOTALL)


def files_under(root: Path) -> Iterator[Path]:
    """Yield the files under a folder, other than hidden ones and the output of a benchmark."""
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        is_output = "run.json" in names and "fits" in folders
        if is_output or (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(
            (n for n in folders if not n.startswith((".", "__MACOSX"))), key=natural_order
        )
        yield from (
            Path(folder, n)
            for n in sorted(names, key=natural_order)
            if not n.startswith((".", "~$"))
        )


def entity(key: str, text: str) -> str:
    """Read the last ``key-value`` part of a path."""
    pattern = rf"(?:^|[/_-]){key}-(.+?)(?=/|_[a-z]+-|-ses-|_(?:eeg|raw)$|$)"
    values = re.findall(pattern, text, re.IGNORECASE)
    return values[-1] if values else ""


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Turn "{subject}/{session}/*.xdf" into an expression that matches the end of a path."""
    parts, seen = [], set()
    for token in _TOKEN.findall(
        unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    ):
        field = token[1:-1]
        if token.startswith("{") and field in _FIELDS:
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)")
            seen.add(field)
        elif token.startswith("{") and "," in field:
            parts.append(f"(?:{'|'.join(map(re.escape, field.split(',')))})")
        elif token.startswith("{") and field:
            raise ValueError(
                f"The pattern has {token}, but knows only {{subject}}, {{session}} and {{run}}."
            )
        elif token.startswith("[") and field:
            parts.append(f"(?:{re.escape(token)}|[{re.escape(field).replace(chr(92) + '-', '-')}])")
        else:
            wild = {"**/": "(?:.*/)?", "?": "[^/]"}
            parts.append(wild.get(token) or ("[^/]*" if token[0] == "*" else re.escape(token)))
    try:
        return re.compile(f"(?:^|/){''.join(parts)}$", re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"The pattern {pattern!r} cannot be read: {error}.") from None


def relative(path: Path, root: Path) -> str:
    """Write a path from the folder that was given."""
    return unicodedata.normalize("NFC", path.relative_to(root).as_posix())


def identify(
    paths: Sequence[Path], root: Path, pattern: str | None
) -> tuple[list[tuple[str, str] | None], list[str]]:
    """Return each path's subject and session, None for one to leave out, and what was guessed.

    The fields of the user's pattern come first, then the names of BCI Competition IV, then the
    ``sub-`` and ``ses-`` parts of a path.
    """
    names = [relative(path, root) for path in paths]
    stems = [re.sub(r"([-_]epo)?\.\w+(\.gz)?$", "", name, flags=re.IGNORECASE) for name in names]
    named, notes = [(entity("sub", stem), entity("ses", stem).casefold()) for stem in stems], []
    if all(known := list(map(competition_names, paths))):
        if len({path.name[0].upper() for path in paths}) > 1:
            raise ValueError(f"{root} holds both 2a and 2b. Choose one, as in --pattern 'A*.gdf'.")
        named = list(filter(None, known))
        notes.append("Subjects and sessions follow the file names of BCI Competition IV.")
    if pattern:
        found = map(compile_pattern(pattern).search, names)
        fields = [match.groupdict() if match else {} for match in found]
        return [
            (one.get("subject", subject or "1"), one.get("session", session).casefold())
            for one, (subject, session) in zip(fields, named, strict=True)
        ], []
    if any(subject for subject, _ in named):
        strays = [name for name, (subject, _) in zip(names, named, strict=True) if not subject]
        notes += [f"{name} is left out: its name has no sub- part." for name in strays]
        return [one if one[0] else None for one in named], notes
    if all(session for _, session in named):
        return [("1", session) for _, session in named], ["The files are taken as one person's."]
    if len(set(paths)) == 1:
        return [("1", "")] * len(paths), []
    sessions = stems if len(set(stems)) == len(set(names)) else names
    note = (
        f"The {len(set(paths))} recordings are taken as sessions of one person. If they are of several "
        'people, or runs of one session, say so, as in --pattern "{subject}/{session}/*".'
    )
    return [("1", session.casefold()) for session in sessions], [note]
