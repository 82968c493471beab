"""Read trials into MNE's Epochs, for use in one's own code."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._core.names import find_sessions
from .._core.settings import validate
from .._core.units import MICROVOLTS_PER_VOLT
from .loading.common import common_channels, common_length, rows_of
from .loading.source import Source, SubjectTrials
from .opening import open_source
from .settings import Data, Preprocessing


def read_trials(
    dataset: str | Path,
    *,
    events: Any = None,
    pattern: str | None = None,
    sfreq: float | None = None,
    subjects: str | Sequence[int | str] | None = None,
    fmin: float = 8.0,
    fmax: float = 32.0,
    tmin: float | None = None,
    tmax: float | None = None,
    resample: float | None = None,
    **data: Any,
) -> mne.EpochsArray:
    """Read the trials that the benchmark would use, and warn of every guess.

    Parameters
    ----------
    dataset : str | Path
        A file or a folder of recordings, or the name of a MOABB dataset.
    events : str | list | dict | None
        The classes, as ``"left=1,right=2"``, ``{"left": 1, "right": 2}`` or a list of markers.
    pattern : str | None
        Where paths name people and days, such as ``"{subject}/{session}/*.xdf"``.
    sfreq : float | None
        The rate in Hz of files that do not state it.
    subjects : str | list | None
        Those to read. None reads all.
    fmin, fmax : float
        The pass band in Hz; 0 leaves that side open.
    tmin, tmax : float | None
        The window, in seconds after the cue.
    resample : float | None
        The rate to return, in Hz.
    **data
        Further keys of a study's ``[data]``, such as ``sessions``, ``channels`` or ``ch_names``.

    Returns
    -------
    mne.EpochsArray, shape (n_trials, n_channels, n_times)
        In volts. Event names are the classes, and the metadata has "subject" and "session".

    Examples
    --------
    >>> epochs = read_trials("simulated", subjects="1,2", resample=80)
    >>> len(epochs), list(epochs.metadata)
    (480, ['subject', 'session'])
    """
    band = {"fmin": fmin, "fmax": fmax, "tmin": tmin, "tmax": tmax, "resample": resample}
    given = {"events": events, "pattern": pattern, "sfreq": sfreq, "subjects": subjects}
    settings = validate(Data, {"dataset": str(dataset), **given, **data})
    source = open_source(settings, validate(Preprocessing, band))
    if download := source.download_notice():
        print(download, file=sys.stderr)
    epochs = _all_subjects(source)
    for notice in source.notices:
        warnings.warn(notice, stacklevel=2)
    return epochs


def _all_subjects(source: Source) -> mne.EpochsArray:
    people = {name: source.load(name) for name in source.subjects}
    names, lost = common_channels(
        [(f"Subject {n}", one.info["ch_names"]) for n, one in people.items()]
    )
    if lost:
        source.notices.append(f"Only the {len(names)} channels that all subjects have are read.")
    if not (
        n_times := common_length((one.info["sfreq"], one.X.shape[2]) for one in people.values())
    ):
        raise ValueError(f"The subjects of {source.name} differ in their rate. Set resample.")
    for name, one in people.items():
        picks = rows_of(names, one.info["ch_names"])
        people[name] = replace(
            one, X=one.X[:, picks, :n_times], info=mne.pick_info(one.info, picks)
        )
    return as_epochs(people, source.tmin, source.data.sessions)


def as_epochs(
    people: Mapping[Any, SubjectTrials], tmin: float, sessions: Sequence[str] | None = None
) -> mne.EpochsArray:
    """Join the trials of people with the same channels and length, from some or all sessions."""
    parts = list(people.values())
    metadata = pd.DataFrame(
        {
            "subject": np.repeat(list(people), [len(one.y) for one in parts]),
            "session": np.concatenate([one.sessions for one in parts]),
        }
    )
    known = list(metadata["session"].unique())
    rows = metadata["session"].isin(find_sessions(sessions or [], known) or known).to_numpy()
    X = np.concatenate([one.X for one in parts])[rows]
    classes, codes = np.unique(np.concatenate([one.y for one in parts])[rows], return_inverse=True)
    return mne.EpochsArray(
        X.astype(float) / MICROVOLTS_PER_VOLT,
        parts[0].info,
        np.column_stack([np.arange(len(codes)) * X.shape[2], 0 * codes, codes + 1]),
        tmin,
        {name: code for code, name in enumerate(classes.tolist(), start=1)},
        metadata=metadata[rows].reset_index(drop=True),
        proj=False,
        verbose="error",
    )
