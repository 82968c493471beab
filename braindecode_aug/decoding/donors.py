"""Give a decoder's donors the preprocessing of the subject's own trials."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core.timing import same_rate
from .._core.trials import Trials, event_names_of
from .._core.units import amplitude, unit_factor
from ..datasets.donors import load_donors
from ..generative.transfer.class_matching import pair_classes
from ..generative.transfer.donors import Donor, Donors, TargetFormat
from ..preprocessing import Preprocessor


def read_donors(
    donors: Any, options: Mapping[str, Any] | None, own: Trials, preprocessor: Preprocessor
) -> Donors:
    """Filter and resample the donors. A dataset's name or path is read in the format of `own`."""
    if isinstance(donors, str | Path):
        donors = load_donors(donors, replace(own, y=own.event_names), **(options or {}))
    elif options:
        raise ValueError("donor_options are for donors that are given as a name or a path.")
    donors, band = Donors.of(donors), preprocessor.filter.band  # type: ignore[union-attr]
    rates = [donor.sfreq for donor in donors.people]
    if donors.band == band and all(same_rate(rate, preprocessor.rate) for rate in rates):
        return donors
    return Donors([_preprocessed(one, preprocessor) for one in donors.people])


def donors_among(parts: list[Trials], target: str | None) -> Donors:
    """Make a donor of every subject in `parts` but the `target`."""
    people = []
    for part in parts:
        subjects = np.asarray(part.subjects)
        names = dict.fromkeys(subjects[subjects != target].tolist())
        people += [Donor.of(f"Subject {name}", part[subjects == name]) for name in names]
    return Donors(people)


def pooled_trials(donors: Donors, own: Trials) -> list[Trials]:
    """Return each donor's trials with the subject's channels, length, unit and labels."""
    classes, known = np.unique(own.labels), own.class_names
    names = tuple(known[label] for label in classes.tolist()) if known else None
    facts = (own.electrodes, own.sfreq, own.tmin, names)
    target = TargetFormat(tuple(classes.tolist()), own.shape[1], own.shape[2], *facts)
    pairing = pair_classes(target.classes, names, donors.people)
    return [
        replace(
            own,
            X=(X * unit_factor(amplitude(X), amplitude(own.X))).astype(np.float32),
            y=classes[y],
            event_names=event_names_of(classes[y], known),
            subjects=np.full(len(y), one.name),
            sessions=np.full(len(y), session),
        )
        for one, indices in zip(donors.people, pairing.indices, strict=True)
        for session, (X, y) in enumerate(one.matched(target, indices))
    ]


def _preprocessed(donor: Donor, preprocessor: Preprocessor) -> Donor:
    """Filter and resample a donor. An array is assumed to have the format of the subject's trials."""
    own: Any = preprocessor.filter
    X, names = own(donor.X, donor.sfreq or preprocessor.sfreq, stated=own.band), donor.ch_names
    if not preprocessor.has_channel_names:  # Nothing can be matched by name.
        names = None
    elif names is None and X.shape[1] == preprocessor.n_chans:
        names = list(preprocessor.info["ch_names"])  # type: ignore[index]
    return replace(donor, X=X.astype(np.float32), sfreq=own.rate, ch_names=names)
