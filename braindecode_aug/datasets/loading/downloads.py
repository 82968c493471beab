"""Announce a download, fetch only what is missing, and explain a download that failed."""

import copy
import errno
import math
import socket
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import mne

T = TypeVar("T")
_DOWNLOADERS = ("requests", "urllib", "httpx", "moabb.datasets.download")


def download_notice(dataset: Any, n_subjects: int, n_classes: int) -> str:
    """Say roughly how much MOABB will fetch, from its summary of the dataset."""
    what = f"{n_subjects} subject(s) of {dataset.code} are downloaded unless they are already here"
    try:
        table = dataset._summary_table
        factors = ("#Chan", "Freq (Hz)", "#Trials / class", "Trials length (s)")
        # Pauses last about as long as trials, and a file takes 2 to 8 bytes for a sample.
        samples = 2 * n_subjects * n_classes * math.prod(float(table[key]) for key in factors)
        low, high = 2e-6 * samples, 8e-6 * samples * float(table["#Sessions"])
    except (AttributeError, KeyError, TypeError, ValueError):
        return f"{what}. Their size is unknown."
    return f"{what}: roughly {float(f'{low:.1g}'):,.0f} to {float(f'{high:.1g}'):,.0f} MB."


def fetch(dataset: Any, load: Callable[[Any], T]) -> T:
    """Call `load` with a MOABB dataset, such that only missing files are downloaded.

    By default MOABB first fetches its mirror's copy, even of files that are there. So the mirror is
    asked only if the dataset's own host fails while there is a network, or if the user demands it.
    """
    from moabb.utils import get_download_provider

    provider, direct = get_download_provider(), copy.copy(dataset)
    if provider == "nemar" or getattr(dataset, "nemar_id", None) is None:
        return load(dataset)
    direct._prefetch_nemar_sourcedata = lambda *_, **__: None
    try:
        return load(direct)
    except OSError as error:
        is_download = type(error).__module__.startswith(_DOWNLOADERS)
        if provider == "upstream" or not is_download or _is_offline(error):
            raise
    return load(dataset)


def _is_offline(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, socket.gaierror) or getattr(error, "errno", None) == errno.ENETUNREACH:
            return True
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def explain_download(name: str, subject: Any) -> Iterator[None]:
    """Turn a failed download into an error that says which file to put where."""
    try:
        yield
    except Exception as error:
        if isinstance(error, AttributeError) and "accept=True" in str(error):
            raise ValueError(
                f"{name} has a licence that you must accept before it is downloaded. Read it on the "
                "dataset's page, and add --set data.options.accept=true."
            ) from None
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS):
            raise OSError(
                f"Could not store {name} in {mne.get_config('MNE_DATA', '~/mne_data')}: {error}. "
                "Set MNE_DATA to a folder that can be written and has room."
            ) from error
        # MOABB's errors name neither the URL nor the path, so read them from its download call.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        calls = [frame.f_locals for frame in frames if frame.f_code.co_name == "data_dl"]
        if calls and "destination" in calls[-1]:
            what, where = calls[-1]["url"], calls[-1]["destination"]
        elif type(error).__module__.startswith(_DOWNLOADERS):
            what, where = "its files", mne.get_config("MNE_DATA", "~/mne_data")
        else:
            raise
        raise ConnectionError(
            f"Could not download subject {subject} of {name} ({type(error).__name__}). Fetch "
            f"{what} on a machine with a network and save it as {where}, or set MNE_DATA to a "
            "folder that already holds the dataset."
        ) from error
