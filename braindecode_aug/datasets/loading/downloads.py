"""Announce a download, and explain one that failed."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne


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


@contextmanager
def explain_download(name: str, subject: Any) -> Iterator[None]:
    """Turn a failed download into an error that says which file to put where."""
    try:
        yield
    except Exception as error:
        # MOABB's errors name neither the URL nor the path, so read them from its download call.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        calls = [frame.f_locals for frame in frames if frame.f_code.co_name == "data_dl"]
        if calls and "destination" in calls[-1]:
            what, where = calls[-1]["url"], calls[-1]["destination"]
        elif type(error).__module__.startswith(
            ("requests", "urllib", "httpx", "moabb.datasets.download")
        ):
            what, where = "its files", mne.get_config("MNE_DATA", "~/mne_data")
        else:
            raise
        raise ConnectionError(
            f"Could not download subject {subject} of {name} ({type(error).__name__}). Fetch "
            f"{what} on a machine with a network and save it as {where}, or set MNE_DATA to a "
            "folder that already holds the dataset."
        ) from error
