"""Load the donors that a study takes from another dataset."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.settings import validate
from ...datasets.donor_source import DonorSource, Template, other_people
from ...datasets.settings import Data
from ..splitting.subject import LoadedSubject, store_subject

# Yields the items of a list while showing a progress bar with a title, after any notice.
Tracker = Callable[[Sequence[Any], str, str | None], Iterable[Any]]


@dataclass
class OutsideDonors:
    """Subjects of another dataset, and which of them are donors to each subject of the study."""

    recordings: dict[str, LoadedSubject] = field(default_factory=dict)
    rows: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def load_outside_donors(
    data: Data, subjects: Mapping[str, LoadedSubject], scratch: Path, track: Tracker
) -> OutsideDonors:
    """Read the donors once for each trial format among the study's subjects."""
    donors, forms = OutsideDonors(), dict[Any, list[LoadedSubject]]()
    for one in subjects.values():
        form = (*one.info["ch_names"], one.info["sfreq"], one.n_times, *np.unique(one.y))
        forms.setdefault(form, []).append(one)
    settings = validate(Data, {**data.donor_options, "dataset": data.donors})
    for number, alike in enumerate(forms.values()):
        first = alike[0]
        classes = np.unique(first.y).tolist()
        source = DonorSource(settings, Template(first.info, first.tmin, first.n_times, classes))
        names = track(source.subjects, "Loading donors", source.download_notice())
        loaded = {name: source.load(name) for name in names}
        people = {name: trials for name, trials in loaded.items() if trials is not None}
        labels = {
            name: f"{name} of the donors{f' ({number + 1})' * (number > 0)}" for name in people
        }
        for name, trials in people.items():
            file = scratch / f"donor-{len(donors.recordings)}.npy"
            donors.recordings[labels[name]] = store_subject(labels[name], trials, file, first.tmin)
        everything = {name: np.arange(len(trials.y)) for name, trials in people.items()}
        for one in alike:
            kept = other_people(source, people, np.load(one.file), f"subject {one.subject}")
            donors.rows[one.subject] = {labels[name]: everything[name] for name in kept}
        donors.notices += [f"Donors: {len(people)} people of {source.name}.", *source.notices]
    return donors
