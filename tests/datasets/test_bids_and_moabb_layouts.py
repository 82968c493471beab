"""BIDS folders and MOABB datasets whose layout could be misread."""

import os
from pathlib import Path

import numpy as np
import pytest
from moabb.datasets.base import BaseDataset

from braindecode_aug.datasets.opening import open_source
from tests.datasets.writers import (
    ONSETS,
    SIDES,
    as_raw,
    assert_is_the_recording,
    read,
    signal,
    trials,
)
from tests.support import quick_study, run

pytestmark = pytest.mark.filterwarnings("ignore")
EVENTS = "onset\tduration\ttrial_type\n" + "".join(
    f"{at}\t4\t{side}\n" for at, side in zip(ONSETS, SIDES, strict=True)
)
STEM = "sub-01/ses-1/eeg/sub-01_ses-1_task-mi"


def bids(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (root / name).write_text(content)
        else:
            as_raw(content, [], []).export(root / name)
    return root


def with_bad(name):
    return "name\tstatus\n" + "".join(
        f"{n}\t{'bad' if n == name else 'good'}\n" for n in ("C3", "Cz", "C4")
    )


def test_the_nearest_sidecar_that_applies_is_inherited_whatever_the_folder_is_called(tmp_path):
    files = {
        f"{STEM}_run-01_eeg.edf": signal(),
        "task-mi_events.tsv": EVENTS,
        f"{STEM}_acq-b_run-1_events.tsv": EVENTS.replace("left", "other"),
        "channels.tsv": with_bad("C3"),
        "sub-01/sub-01_task-mi_channels.tsv": with_bad("Cz"),
        "sub-01/ses-1/sub-01_task-rest_channels.tsv": with_bad("C4"),
    }
    root = bids(tmp_path / "study [2024]", files)
    for path in (root, root / "sub-01", root / f"{STEM}_run-01_eeg.edf"):
        epochs = read(path)[0]
        assert (epochs.ch_names, list(epochs.event_id)) == (["C3", "C4"], ["left", "right"])


def test_other_formats_and_versions_of_a_recording_are_no_runs(tmp_path):
    copies = [
        f"{STEM}_eeg.edf",
        f"{STEM}_eeg.vhdr",
        f"{STEM}_proc-filt_eeg.edf",
        f"derivatives/x/{STEM}_eeg.edf",
    ]
    epochs, notes = read(
        bids(tmp_path, {**dict.fromkeys(copies, signal()), f"{STEM}_events.tsv": EVENTS})
    )
    assert_is_the_recording(epochs)
    assert notes.count("another version") == 2


def test_a_split_fif_is_one_recording(tmp_path):
    bids(tmp_path, {f"{STEM}_events.tsv": EVENTS})
    long = as_raw(np.tile(signal(), 25), [], [])
    long.save(tmp_path / f"{STEM}_eeg.fif", split_size="2MB", split_naming="bids")
    assert len(list(tmp_path.rglob("*split*"))) > 1
    assert_is_the_recording(read(tmp_path)[0])


def test_tasks_are_not_pooled_in_silence(tmp_path):
    files = {f"{STEM}_eeg.edf": signal(), f"{STEM}real_eeg.edf": signal(1), "events.tsv": EVENTS}
    assert "differ in task (mi, mireal) are pooled" in read(bids(tmp_path, files))[1]
    assert_is_the_recording(read(tmp_path, pattern="*_task-mi_*")[0])
    renamed = read(tmp_path, options={"task": "mi"}, events="a=left,b=right")[0]
    assert_is_the_recording(renamed, np.where(SIDES == "left", "a", "b"))


class Recorded(BaseDataset):
    def __init__(self, sessions, interval=(0, 3.99)):
        super().__init__(
            [1], len(sessions), {"left": 1, "right": 2}, "Recorded", list(interval), "imagery"
        )
        self.sessions = sessions

    def _get_single_subject_data(self, subject):
        return {
            name: {run: raw.copy() for run, raw in runs.items()}
            for name, runs in self.sessions.items()
        }

    def data_path(self, *args, **kwargs):
        return []


def load(dataset, tmp_path, **window):
    study = quick_study(preprocessing={"fmin": 0, "fmax": 0, **window})
    source = open_source(study.data, study.preprocessing, dataset)
    return source.load(1).X, source.notices


def test_holdout_follows_training_and_test_runs(tmp_path):
    runs = {"0train": as_raw(signal()), "1test": as_raw(signal(1), SIDES[:4], ONSETS[:4])}
    results = run(quick_study(), tmp_path, dataset=Recorded({"0": runs}))
    assert results.about["protocol"] == "holdout"
    assert results.scores[["samples", "samples_test"]].to_numpy().tolist() == [[12, 4]]


@pytest.mark.parametrize(("interval", "shift"), [((-1, 3), 0), ((0, 3), 0), ((2, 6), 2)])
def test_tmin_counts_from_the_cue(interval, shift, tmp_path):
    dataset = Recorded({"0": {"0": as_raw(signal(), onsets=ONSETS - shift)}}, interval)
    X, _ = load(dataset, tmp_path, tmin=0.5, tmax=2.49)
    np.testing.assert_allclose(X, trials(signal())[..., 50:250], atol=1e-3)


def test_dropped_trials_and_a_channel_that_is_bad_in_one_session_get_a_note(tmp_path):
    second = as_raw(signal(1))
    second.info["bads"] = ["Cz"]
    X, notes = load(
        Recorded({"0": {"0": as_raw(signal())}, "1": {"0": second}}), tmp_path, tmax=9.5
    )
    assert X.shape[:2] == (22, 2)
    assert notes[1].endswith("bad or absent in some: Cz.")
    assert "loses 2 trial(s)" in notes[0]


@pytest.mark.slow
def test_a_results_file_that_a_spreadsheet_holds_does_not_cost_the_report(tmp_path, monkeypatch):
    replace = os.replace

    def locked(source, target):
        if Path(target).name == "results.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="results-new.csv"):
        patch.setattr(os, "replace", locked)
        results = run(quick_study(), tmp_path)
    assert {"report.html", "results-new.csv"} <= {path.name for path in tmp_path.iterdir()}
    results.write_report()
    assert not (tmp_path / "results-new.csv").exists()
