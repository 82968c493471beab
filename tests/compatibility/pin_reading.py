"""Record the trials that a release reads from sample folders.

With the release installed, and the folders of real EEG that docs/contributing.md describes:
python -m tests.compatibility.pin_reading tests/formats/release-VERSION DATA RECORDINGS
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from tests.datasets.writers import (
    CODES,
    NAMES,
    ONSETS,
    SFREQ,
    SIDES,
    as_raw,
    labels_of,
    read,
    signal,
)
from tests.support import write_folder

SIDE_CODES = {"events": "left=1,right=2"}
BANDS = {
    "usual": {"fmin": 8, "fmax": 32},
    "narrow": {"fmin": 2, "fmax": 20, "tmin": 0.25, "tmax": 0.9, "resample": 64},
}
REAL_DATA = {
    "bciciv2b": {"subjects": "4"},
    "physionet_movement": {"subjects": "1,2"},
    "physionet_four_classes": {"subjects": "5"},
    "physionet_imagery": {"pattern": "S{subject}/*.edf", "events": "T1,T2", "subjects": "2"},
    "mne_data": {"pattern": "S{subject}R{04,08}.edf", "events": "T1,T2", "subjects": "7"},
}
REAL_RECORDINGS = {
    "openvibe": {},
    "stim_channel": SIDE_CODES,
    "labrecorder": SIDE_CODES,
    "table": {"events": "Left,Right", "sfreq": 160},
    "matlab": {"sfreq": 160},
    "class_folders": {"sfreq": 160},
    "one_file": {},
    "graz": {},
}


def write_bids(folder):
    rows = "".join(f"{at}\t3\t{side}\n" for at, side in zip(ONSETS, SIDES, strict=True))
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    for subject in (1, 2):
        path = folder / f"sub-{subject}/eeg/sub-{subject}_task-mi_eeg.fif"
        path.parent.mkdir(parents=True)
        as_raw(signal(subject), [], []).save(path)


def write_two_rates(folder):
    as_raw(signal(1)).save(folder / "monday_raw.fif")
    as_raw(signal(2)).resample(160).save(folder / "tuesday_raw.fif")


def write_table(folder):
    markers = np.zeros(78 * SFREQ)
    markers[SFREQ * ONSETS] = CODES
    columns = dict(zip(NAMES, signal() + 5000, strict=True))
    table = pd.DataFrame({"time": np.arange(78 * SFREQ) / SFREQ, **columns, "marker": markers})
    table.to_csv(folder / "run.csv", index=False)


SIMULATED = {
    "epochs": (write_folder, {}),
    "bids": (write_bids, {}),
    "two rates": (write_two_rates, {}),
    "table with offsets": (write_table, SIDE_CODES),
}


def summary(path, settings):
    """Describe the trials of a folder. Any change to a sample moves the random projections."""
    epochs = read(path, **settings)[0]
    X, classes = epochs.get_data(units="uV"), sorted(epochs.event_id)
    rng = np.random.default_rng(0)
    return {
        "shape": list(X.shape),
        "channels": epochs.ch_names,
        "timing": [epochs.info["sfreq"], round(epochs.tmin, 6), epochs.info["lowpass"]],
        "sessions": epochs.metadata.drop_duplicates().to_numpy().tolist(),
        "classes": classes,
        "labels": "".join(str(classes.index(label)) for label in labels_of(epochs)),
        "projections": [float(np.vdot(X, rng.normal(size=X.shape)) / X.size**0.5) for _ in "abc"],
    }


def summaries(path, settings):
    return {name: summary(path, {**settings, **band}) for name, band in BANDS.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    target, data, recordings = map(Path, sys.argv[1:])
    found = {}
    for name, (write, settings) in SIMULATED.items():
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder))
            found[name] = summaries(folder, settings)
    for root, folders in ((data, REAL_DATA), (recordings, REAL_RECORDINGS)):
        found |= {name: summaries(root / name, settings) for name, settings in folders.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in found.items()]
    (target / "reading.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
