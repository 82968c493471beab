"""The output folder: a record for each fit, and the list of the latest run's fits."""

import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..._core.files import check_format, write_atomically

FORMAT = 1
_RUN = "run.json"


class Store:
    """Reads and writes an output folder. All writes are atomic."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self._fits = self.folder / "fits"

    def check(self) -> None:
        """Refuse a folder that cannot be written, has a newer format, or holds others' files."""
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"The output {self.folder} is a file; give a folder.")
        try:
            tempfile.TemporaryFile(dir=nearest_existing(self.folder)).close()
        except OSError as error:
            raise ValueError(
                f"The output {self.folder} cannot be written: {error.strerror}. Choose another --output."
            ) from None
        if self._fits.is_dir():
            self.latest_run()  # Reading it checks the format.
            return
        for name in (_RUN, "results.csv", "moabb.csv", "report.html"):
            if (self.folder / name).exists():
                raise ValueError(
                    f"{self.folder} holds a {name} that is not a benchmark's. Choose another output."
                )

    @contextmanager
    def exclusive(self, say: Callable[[str], None]) -> Iterator[Path]:
        """Lock the folder against other runs, and yield a scratch folder inside it."""
        self._fits.mkdir(parents=True, exist_ok=True)
        # The system releases this lock when its holder dies, however that happens.
        lock = FileLock(self._fits / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say(f"Another run is using {self.folder}; waiting for it to end.")
            lock.acquire()
        scratch = self._fits / ".scratch"
        try:
            shutil.rmtree(scratch, ignore_errors=True)
            for leftover in self._fits.glob(".*.partial"):
                leftover.unlink()
            scratch.mkdir()
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            lock.release()

    def write_run(self, run: dict[str, Any]) -> None:
        write_atomically(self.folder / _RUN, json.dumps({"format": FORMAT, **run}, indent=1))

    def latest_run(self) -> dict[str, Any]:
        """Return the description of the latest run; an empty one if there is none."""
        return self._read_json(self.folder / _RUN)

    def read_run(self) -> dict[str, Any]:
        path = self.folder / _RUN
        if not path.is_file():
            raise ValueError(
                f"{self.folder} is not the output folder of a benchmark: it has no {_RUN}."
            )
        if "fits" not in (run := self.latest_run()):
            raise ValueError(
                f"{path} is damaged. Run the same benchmark again; its stored fits are kept."
            )
        return run

    def write(self, key: str, record: dict[str, Any]) -> None:
        if "saved" in record:
            write_atomically(self.model_file(key), record.pop("saved"))
        content = {"format": FORMAT, "record": record, "checksum": _checksum(key, record)}
        write_atomically(self._fits / f"{key}.json", json.dumps(content))

    def read(self, key: str) -> dict[str, Any] | None:
        """Return a fit's record, or None if it is absent or damaged."""
        content = self._read_json(self._fits / f"{key}.json")
        record = content.get("record")
        return record if content.get("checksum") == _checksum(key, record) else None

    def write_shared(self, key: str, result: bytes) -> None:
        write_atomically(self._fits / f"{key}.bin", hashlib.sha256(result).digest() + result)
        shutil.rmtree(self.checkpoint_folder(key), ignore_errors=True)

    def checkpoint_folder(self, key: str) -> Path:
        """Name the folder in which shared work is kept while it is unfinished."""
        return self._fits.absolute() / f"{key}.checkpoints"

    def model_file(self, key: str) -> Path:
        """Name the file of a fit's saved estimator."""
        return self._fits / f"{key}.npz"

    def has_shared(self, key: str) -> bool:
        return (self._fits / f"{key}.bin").is_file()

    def read_shared(self, key: str) -> bytes | None:
        """Return work that fits share, or None if it is absent or damaged."""
        path = self._fits / f"{key}.bin"
        content = path.read_bytes() if path.is_file() else b""
        return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None

    def scored_records(self) -> Iterator[dict[str, Any]]:
        """Yield the record of every fit that has a score, from this run or an earlier one."""
        for path in sorted(self._fits.glob("*.json")):
            if "score" in (record := self.read(path.stem) or {}):
                yield record

    def is_scored(self, key: str, with_model: bool = False) -> bool:
        """Return whether a fit has a score and, if that is required and possible, a saved model."""
        record = self.read(key) or {}
        has_model = "not_saved" in record or self.model_file(key).is_file()
        return "score" in record and (has_model or not with_model)

    def _read_json(self, path: Path) -> dict[str, Any]:
        """Read a file, which counts as empty if it is missing or damaged. Refuse a newer format."""
        try:
            content = json.loads(path.read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        if not isinstance(content, dict):
            return {}
        if isinstance(version := content.get("format"), int):
            check_format(self.folder, version, FORMAT)
        return content


def open_store(output: str | Path | None, study_name: str) -> Store:
    """Check a study's output folder, which by default is named after the study."""
    name = re.sub(r"[^\w-]", "-", study_name)
    store = Store(Path("results", name) if output is None else output)
    store.check()
    return store


def nearest_existing(folder: Path) -> Path:
    """Return a folder if it exists, and otherwise its nearest parent that does."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _checksum(key: str, record: Any) -> str:
    return hashlib.sha256(json.dumps([key, record], sort_keys=True).encode()).hexdigest()[:16]
