"""Infer the subject and the session of a recording from its path."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..._core.files import is_own_output
from ..._core.names import natural_order
from ..formats.competition import competition_names

_FIELDS = ("subject", "session", "run", "label")
# A number before a letter is taken whole, so that {subject}{session} splits "01T" into 01 and T.
_VALUE = r"\d+(?=[a-z])|[^/]+?"
_TOKEN = re.compile(r"\{[^{}]*\}|\*\*/|\*+|\?|\[[^\]]+\]|.", re.DOTALL)


def files_under(root: Path) -> Iterator[Path]:
    """Yield the files under a folder, other than hidden ones and this package's own output."""
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        is_output = "run.json" in names and "fits" in folders
        if is_output and Path(folder) == root:  # The results were written among the recordings.
            is_output, folders[:] = False, set(folders) - {"fits"}
        if is_output or (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        visible = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        folders[:] = sorted(visible, key=natural_order)
        for name in sorted(names, key=natural_order):
            if not name.startswith((".", "~$")) and not is_own_output(Path(folder, name)):
                yield Path(folder, name)


def entity(key: str, text: str) -> str:
    """Read the last ``key-value`` part of a path."""
    pattern = rf"(?:^|[/_-]){key}-(.+?)(?=/|_[a-z]+-|-ses-|_(?:eeg|raw)$|$)"
    values = re.findall(pattern, text, re.IGNORECASE)
    return values[-1] if values else ""


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Turn "{subject}/{session}/*.xdf" into an expression that matches the end of a path."""
    parts, seen = [], set()
    normalised = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    for token in _TOKEN.findall(normalised):
        field = token[1:-1]
        if token.startswith("{") and field in _FIELDS:
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{_VALUE})")
            seen.add(field)
        elif token.startswith("{") and "," in field:
            parts.append(f"(?:{'|'.join(map(re.escape, field.split(',')))})")
        elif token.startswith("{") and field:
            raise ValueError(
                f"The pattern has the unknown field {token}. The fields are {{subject}}, {{session}}, "
                "{run} and {label}."
            )
        elif token.startswith("[") and field:
            parts.append(f"(?:{re.escape(token)}|[{re.escape(field).replace(chr(92) + '-', '-')}])")
        else:
            wild = {"**/": "(?:.*/)?", "?": "[^/]"}
            parts.append(wild.get(token) or ("[^/]*" if token[0] == "*" else re.escape(token)))
    try:
        return re.compile(f"(?:^|/){''.join(parts)}$", re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"The pattern {pattern!r} is invalid: {error}.") from None


def relative(path: Path, root: Path) -> str:
    """Return a path relative to `root`, with forward slashes and in Unicode's composed form."""
    return unicodedata.normalize("NFC", path.relative_to(root).as_posix())


class Identity(NamedTuple):
    """The subject and the session of a file."""

    subject: str
    session: str
    session_is_stated: bool = True  # otherwise each file is treated as a session


def identify(
    paths: Sequence[Path], root: Path, pattern: str | None
) -> tuple[list[Identity | None], list[str]]:
    """Return each path's subject and session (None to exclude it), and notes on any guesses.

    The fields of the user's pattern come first, then the names of BCI Competition IV, then the
    ``sub-`` and ``ses-`` parts of a path.
    """
    names = [relative(path, root) for path in paths]
    stems = [re.sub(r"([-_]epo)?\.\w+(\.gz)?$", "", name, flags=re.IGNORECASE) for name in names]
    named, notes = [(entity("sub", stem), entity("ses", stem).casefold()) for stem in stems], []
    if all(known := list(map(competition_names, paths))):
        if len({path.name[0].upper() for path in paths}) > 1:
            raise ValueError(f"{root} has both 2a and 2b. Choose one, as in --pattern 'A*.gdf'.")
        named = list(filter(None, known))
        notes.append("Subjects and sessions follow the file names of BCI Competition IV.")
    if pattern:
        matches = map(compile_pattern(pattern).search, names)
        fields = [match.groupdict() if match else {} for match in matches]
        return [
            Identity(ids.get("subject", subject or "1"), ids.get("session", session).casefold())
            for ids, (subject, session) in zip(fields, named, strict=True)
        ], []
    if any(subject for subject, _ in named):
        strays = [name for name, (subject, _) in zip(names, named, strict=True) if not subject]
        notes += [f"{name} is left out: its name has no sub- part." for name in strays]
        return [Identity(*ids) if ids[0] else None for ids in named], notes
    if all(session for _, session in named):
        note = "All files are assumed to come from one subject."
        return [Identity("1", session) for _, session in named], [note]
    if len(set(paths)) == 1:
        return [Identity("1", "")] * len(paths), []
    sessions = stems if len(set(stems)) == len(set(names)) else names
    note = f"The {len(set(paths))} recordings are treated as sessions of one subject. {_advice(paths, root)}"
    return [Identity("1", session.casefold(), False) for session in sessions], [note]


def _advice(paths: Sequence[Path], root: Path) -> str:
    """Suggest the patterns that would read these paths as several subjects, or as one session."""
    depths = {len(path.relative_to(root).parts) for path in paths}
    are_folders = not any(
        path.exists() for path in paths
    )  # They stand for parents of class folders.
    last = "/{label}/*" if are_folders else ".*"
    if depths == {1}:
        pattern = f"{{subject}}{last}"
    elif depths == {2}:
        pattern = f"{{subject}}/{{session}}{last}"
    elif len(depths) == 1:
        pattern = "{subject}/{session}/" + ("*/{label}/*" if are_folders else "*")
    else:
        return "For several subjects, mark their part of the path with {subject} in --pattern."
    return (
        f'If they come from several subjects, use --pattern "{pattern}". '
        f'If they are runs of one session, use --pattern "{last[1:] if are_folders else "*"}".'
    )
