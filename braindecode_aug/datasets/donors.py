"""Read other people's trials in the form of one subject's, for `SubjectTransfer`."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._core.bars import progress_bar
from .._core.settings import validate
from .._core.trials import check_trials
from .donor_source import DonorSource, Template, other_people
from .reading import as_epochs
from .settings import Data

# MOABB's epochs of some datasets count time from a fixation cross, 2 s or more before the cue.
_LATEST_START = 1.5


def load_donors(
    source: Any,
    like: mne.BaseEpochs,
    subjects: str | Sequence[int | str] | None = None,
    *,
    verbose: bool = True,
    **data: Any,
) -> mne.EpochsArray:
    """Read other people's trials with a subject's channels, rate, band, window and class names.

    Channels that the donors lack are interpolated from their neighbours. A donor who is the subject
    is left out: one who has any of the subject's trials, or, with eight or more channels, the same
    covariance. Each such step is announced by a warning. People are read one at a time.

    Parameters
    ----------
    source : str | Path | moabb.datasets.base.BaseDataset
        A MOABB dataset or its name, or a file or folder of recordings.
    like : mne.Epochs, shape (n_trials, n_channels, n_times)
        The subject's trials, with the cue at time 0 and event names such as "left_hand". Give all
        of them, test trials too: only their form is copied, and donors who hold them are left out.
    subjects : str | list | None
        The donors to read. None reads the first 10 of a MOABB dataset, and everyone in a folder.
    verbose : bool
        Whether to say how much may be downloaded, and to show progress.
    **data
        Further keys of a study's ``[data]``, such as ``events`` or ``pattern``, for the source.

    Returns
    -------
    mne.EpochsArray, shape (n_donor_trials, n_channels, n_times)
        In volts. The metadata has "subject" and "session".

    See Also
    --------
    SubjectTransfer : The transform that takes them.
    SimulatedERD : Needs no donors.

    Examples
    --------
    >>> own = simulate_epochs(1, n_trials=20)
    >>> donors = load_donors("simulated", like=own, subjects="2-4", verbose=False)
    >>> donors.get_data().shape
    (720, 9, 500)
    """
    if not isinstance(like, mne.BaseEpochs):
        raise TypeError(
            "like must be the subject's Epochs, which give the channels, the rate and the classes, "
            f"got {type(like).__name__}."
        )
    own = check_trials(like, name="like")
    if like.tmin >= _LATEST_START:
        warnings.warn(
            f"The subject's trials start at {like.tmin:g} s, so the donors' start that long after "
            "their cue. If that is the time of the cue, use like.shift_time(0, relative=False).",
            stacklevel=2,
        )
    is_name = isinstance(source, str | Path)
    settings = {"dataset": str(source) if is_name else source.code, "subjects": subjects, **data}
    template = Template(own.info, like.tmin, own.X.shape[2], np.unique(own.labels).tolist())
    donors = DonorSource(validate(Data, settings), template, None if is_name else source)
    if verbose and (download := donors.download_notice()):
        print(download, file=sys.stderr)
    people = {}
    with progress_bar("Loading donors", len(donors.subjects), "subject", verbose) as bar:
        for name in donors.subjects:
            if (trials := donors.load(name)) is not None:
                people[name] = trials
            bar.update()
    kept = other_people(donors, people, own.X, "the subject")
    for notice in donors.notices:
        warnings.warn(notice, stacklevel=2)
    epochs = as_epochs({name: people[name] for name in kept}, 0.0)
    return epochs.shift_time(like.tmin)  # A resampled start can lie between two samples.
