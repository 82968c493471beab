"""Detect the encoding of text files, and write files atomically."""

import codecs
import os
import uuid
from pathlib import Path


def text_encoding(content: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes indicate; UTF-8 by default."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write beside `path`, then rename into place."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
