"""Explain a download that failed."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne


@contextmanager
def explain_download(name: str, subject: Any) -> Iterator[None]:
    """Turn a failed download into an error that says which file to put where."""
    try:
        yield
    except Exception as error:
        # MOABB's errors name neither; its download function knows both.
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
