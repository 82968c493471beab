"""Give a decoder's donors the preprocessing of the subject's own trials."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.trials import Trials
from .._core.units import amplitude, unit_factor
from ..datasets.donors import load_donors
from ..generative.transfer.class_matching import pair_classes
from ..generative.transfer.donors import Donor, Donors, Layout
from .filtering import filter_and_resample
from .frontend import Frontend
from .parts import SplitPart


def read_donors(
    donors: Any, options: Mapping[str, Any] | None, own: Trials, frontend: Frontend
) -> Donors:
    """Filter and resample the donors. A dataset's name or path is read in the form of `own`."""
    if isinstance(donors, str | Path):
        donors = load_donors(donors, own.to_epochs(), **(options or {}))
    elif options:
        raise ValueError("donor_options are for donors that are given as a name or a path.")
    return Donors([_preprocessed(one, frontend) for one in Donors.of(donors).people])


def as_parts(donors: Donors, own: Trials) -> list[SplitPart]:
    """Return each donor's trials with the subject's channels, length, unit and labels."""
    classes, known = np.unique(own.labels), own.class_names
    names = tuple(known[label] for label in classes.tolist()) if known else None
    facts = (own.electrodes, own.sfreq, own.tmin, names)
    layout = Layout(tuple(classes.tolist()), *own.X.shape[1:], *facts)  # type: ignore[call-arg]
    pairing = pair_classes(layout.classes, names, [one.class_labels for one in donors.people])
    return [
        SplitPart(
            (X * unit_factor(amplitude(X), amplitude(own.X))).astype(np.float32),
            classes[y],
            np.full(len(y), one.name),
            np.zeros(len(y), int),
        )
        for one, indices in zip(donors.people, pairing.indices, strict=True)
        for X, y in one.matched(layout, indices)
    ]


def _preprocessed(donor: Donor, frontend: Frontend) -> Donor:
    """Filter and resample a donor. An array is taken to be in the form of the subject's trials."""
    stream = frontend.stream
    X = filter_and_resample(
        donor.X, donor.sfreq or stream.sfreq, frontend.band, frontend.rate, True
    )
    names = donor.ch_names
    if names is None and X.shape[1] == len(stream.ch_names or ()):
        names = stream.ch_names
    if stream.ch_names is None:  # Nothing can be matched by name.
        names = None
    return replace(donor, X=X.astype(np.float32), sfreq=frontend.rate, ch_names=names)
