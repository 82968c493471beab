"""Estimate the disk space that a run needs."""

import errno
import shutil
from pathlib import Path

import numpy as np

from ...decoding.transforms import shareable_transforms
from ..fitting import Fit
from .store import Store, nearest_existing

_RECORD, _TEST_TRIAL = 4096, 40  # bytes


def bytes_to_store(pending: list[Fit], store: Store) -> int:
    """Estimate the size of the fits' records, and of the fitted transforms that they share."""
    sizes: dict[str, int] = {}
    known: dict[tuple[object, ...], dict[str, int]] = {}
    for fit in pending:
        sizes[fit.key] = _RECORD + _TEST_TRIAL * len(fit.split.test)
        if not fit.shares:
            continue
        own, augmentation = fit.recordings[fit.split.subject], fit.condition.augmentation
        n_trials = (fit.split.n_calibration or 0) if augmentation.generated else fit.row["samples"]
        counts = np.full(n := fit.row["n_classes"], n_trials // n)
        shape = (own.info["nchan"], own.n_times)
        if (case := (augmentation.name, *counts, *shape)) not in known:
            transforms = shareable_transforms(augmentation, own.info)
            known[case] = {
                name: one.stored_bytes(counts, *shape) for name, one in transforms.items()
            }
        for key, name in fit.shared_keys().items():
            sizes[key] = 0 if store.has_shared(key) else known[case].get(name, 0)
    return sum(sizes.values())


def check_room(n_bytes: int, folder: Path) -> None:
    """Refuse a run that the disk cannot hold."""
    if n_bytes > (free := shutil.disk_usage(nearest_existing(folder)).free):
        raise OSError(
            errno.ENOSPC,
            f"This study would store about {size_in_words(n_bytes)}, but the disk has only "
            f"{size_in_words(free)} free. Choose another --output, or fewer subjects or augmentations",
            str(folder),
        )


def size_in_words(n_bytes: int) -> str:
    """Write a size in MB or GB."""
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{max(1, round(n_bytes / 1e6))} MB"
