"""Continuous recordings as their software saves them: markers, people, and what can be wrong."""

import shlex
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from typer.testing import CliRunner

from braindecode_aug import read_trials
from braindecode_aug.cli import app
from braindecode_aug.datasets.epoching.classes import guess_classes, name_classes
from braindecode_aug.datasets.epoching.cues import Cue, without_repeats
from braindecode_aug.datasets.formats import recording
from tests.datasets.writers import (
    CODES,
    NAMES,
    ONSETS,
    SFREQ,
    SIDES,
    as_raw,
    assert_is_the_recording,
    labels_of,
    read,
    signal,
    trials,
    write_gdf,
    write_xdf,
)
from tests.support import quick_classifier

HANDS = [f"{side}_hand" for side in SIDES]
STAMPS = 500 + np.arange(78 * SFREQ) / SFREQ


def save(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path) if path.suffix == ".fif" else raw.export(path)
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a [1].edf", "a.bdf", "a.vhdr", "a.set", "any name.fif"])
def test_mnes_formats_as_a_file_or_a_folder(name, tmp_path):
    path = save(as_raw(signal()), tmp_path / name)
    (tmp_path / "README.txt").write_text("Recorded on 5 March, with 3 electrodes.\n")
    assert_is_the_recording(read(path)[0])
    epochs, notes = read(tmp_path)
    assert_is_the_recording(epochs)
    assert "README.txt is left out" in notes
    assert "taken to last 4 s" in notes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["pilot.fif", "pilot.set"])
def test_epochs_of_any_name(name, tmp_path):
    epochs = mne.Epochs(as_raw(signal()), tmin=0, tmax=3.99, baseline=None, preload=True)
    epochs.set_annotations(None)
    epochs.save(tmp_path / name, fmt="double") if name.endswith("fif") else epochs.export(
        tmp_path / name
    )
    assert_is_the_recording(read(tmp_path / name)[0])


@pytest.mark.filterwarnings("ignore")
def test_of_several_events_in_an_eeglab_epoch_the_one_at_time_zero_is_the_class(tmp_path):
    epochs = mne.Epochs(as_raw(signal()), tmin=0, tmax=3.99, baseline=None, preload=True)
    epochs.set_annotations(None).export(tmp_path / "a.set")
    content = loadmat(tmp_path / "a.set", simplify_cells=True)
    events = [{**cue, "type": name} for cue in content["event"] for name in ("beep", cue["type"])]
    content["event"] = events
    for number, epoch in enumerate(content["epoch"]):
        epoch["event"] = np.array([2 * number + 1, 2 * number + 2], object)
        epoch["eventtype"] = np.array(["beep", epoch["eventtype"]], object)
        epoch["eventlatency"] = np.array([900.0, 0.0], object)
    for name in ("epoch", "event", "chanlocs"):
        rows = [tuple(row.values()) for row in content[name]]
        content[name] = np.array(rows, [(key, object) for key in content[name][0]])
    savemat(tmp_path / "a.set", content, appendmat=False)
    assert_is_the_recording(read(tmp_path / "a.set")[0])


def test_a_stimulus_channel_needs_its_codes_named(tmp_path):
    pulses = np.zeros((1, 78 * SFREQ))
    pulses[0, SFREQ * ONSETS], pulses[0, SFREQ * ONSETS - 100] = CODES, 9
    info = mne.create_info([*NAMES, "Stim Markers"], SFREQ, ["eeg"] * 3 + ["stim"])
    mne.io.RawArray(np.vstack([signal() * 1e-6, pulses]), info, 777).save(tmp_path / "raw.fif")
    with pytest.raises(ValueError, match=r"1 \(6×\), 2 \(6×\), 9 \(12×\).*--events left=1,right=2"):
        read(tmp_path)
    for events in ("left=1,right=2", {"left": 1, "right": 2}, ["Left=1.0", "right = 2"]):
        assert_is_the_recording(read(tmp_path, events=events)[0])
    with pytest.raises(ValueError, match=r"Unknown event '3'.*9 \(12×\)"):
        read(tmp_path, events="left=1,right=3")


def test_xdf_with_an_empty_twin_and_markers_that_hold_commas(tmp_path):
    jitter = np.random.default_rng(0).uniform(-0.002, 0.002, len(STAMPS))
    markers = ("cues", "Markers", 0, 500 + ONSETS, [f"switch,3,{code},2" for code in CODES])
    eeg = ("amp", "EEG", SFREQ, STAMPS + jitter, signal().T)
    write_xdf(tmp_path / "a.xdf", [("cues", "Markers", 0, [], []), eeg, markers])
    epochs = read(tmp_path, events="left=switch,3,1,2,right=switch,3,2,2", ch_names=NAMES)[0]
    assert_is_the_recording(epochs)
    assert epochs.ch_names == NAMES
    write_xdf(tmp_path / "a.xdf", [eeg, ("second", *eeg[1:]), markers])
    with pytest.raises(ValueError, match="a.xdf.*amp, second.*data.signal"):
        read(tmp_path)
    assert_is_the_recording(
        read(tmp_path, events="left=switch,*,1,2,right=switch,*,2,2", signal="amp")[0]
    )


def test_xdf_with_a_false_nominal_rate_and_a_dropout(tmp_path):
    kept = (STAMPS < 510) | (STAMPS > 511.5)  # within the second trial
    eeg = ("amp", "EEG", 125, STAMPS[kept], signal().T[kept])
    write_xdf(tmp_path / "a.xdf", [eeg, ("cues", "Markers", 0, 500 + ONSETS, list(SIDES))])
    epochs, notes = read(tmp_path)
    np.testing.assert_allclose(
        epochs.get_data(units="uV"), np.delete(trials(signal()), 1, 0), atol=0.01
    )
    assert "100 Hz, which the time stamps show, and not the nominal 125" in notes
    assert "1 trial(s) are left out" in notes


@pytest.mark.slow
@pytest.mark.parametrize("name", ["A0{}{}.gdf", "B0{}0{}.gdf"])
def test_stand_ins_for_the_competitions_files(name, tmp_path):
    eeg = ["EEG:C3", "EEG:Cz", "EEG:C4"]
    if name[0] == "A":
        named = {0: "Fz", 7: "C3", 9: "Cz", 11: "C4", 19: "Pz"}
        eeg = [f"EEG-{named.get(i, i)}" for i in range(22)]
    (tmp_path / "true_labels").mkdir()
    ends = ("T", "E") if name[0] == "A" else ("1T", "4E")
    for seed, (subject, end) in enumerate((s, e) for s in (1, 3) for e in ends):
        cues = 768 + CODES if "T" in end else np.full(12, 783)
        events = [
            e
            for at, cue in zip(ONSETS, cues, strict=True)
            for e in ((at - 2, 768, 6), (at, cue, 1.25))
        ]
        path = tmp_path / name.format(subject, end)
        write_gdf(
            path, signal(seed, len(eeg) + 3), [*eeg, "EOG-left", "EOG:ch02", "EOG-right"], events
        )
        savemat(tmp_path / "true_labels" / f"{path.stem}.mat", {"classlabel": CODES[:, None]})
    epochs, notes = read(tmp_path)
    assert labels_of(epochs) == HANDS * 4
    assert epochs.ch_names[:3] == (["Fz", "FC3", "FC1"] if name[0] == "A" else NAMES)
    np.testing.assert_allclose(
        epochs.get_data(units="uV")[12:24], trials(signal(1, len(eeg))), atol=0.02
    )
    test = "1test" if name[0] == "A" else "3test"
    assert epochs.metadata.drop_duplicates().to_numpy().tolist() == [
        [s, e] for s in (1, 3) for e in ("0train", test)
    ]
    assert "cues last only 1.25 s" in notes
    assert labels_of(read(path)[0]) == HANDS
    shutil.rmtree(tmp_path / "true_labels")
    assert "Put the competition's true labels" in read(tmp_path)[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_files_are_one_persons_sessions_unless_a_pattern_or_their_names_say_otherwise(tmp_path):
    for seed, name in enumerate(
        ["ann/mon/r1.fif", "ann/mon/r2.fif", "ann/tue/r1.fif", "bo/mon/r1.fif"]
    ):
        save(as_raw(signal(seed)), tmp_path / name)

    def people(**settings):
        return read(tmp_path, **settings)[0].metadata.value_counts(sort=False).to_dict()

    assert {subject for subject, _ in people()} == {1}
    assert "treated as sessions of one subject" in read(tmp_path)[1]
    expected = {("ann", "0mon"): 24, ("ann", "1tue"): 12, ("bo", "0mon"): 12}
    assert people(pattern="{subject}/{session}/*.fif") == expected
    assert people(pattern="{subject}/*/r{1,7}.fif") == {("ann", "0"): 24, ("bo", "0"): 12}
    with pytest.raises(ValueError, match="matches no file.*ann/mon/r1.fif"):
        people(pattern="{subject}/*.edf")
    for folder in ("ann/mon", "ann/tue", "bo/mon"):
        subject, session = folder.split("/")
        (tmp_path / folder).rename(tmp_path / f"sub-{subject}_ses-{session}")
    assert people() == expected


@pytest.mark.filterwarnings("ignore")
def test_a_copy_in_another_format_or_band_is_left_out(tmp_path):
    save(as_raw(signal()), tmp_path / "day1.fif")
    save(as_raw(signal()), tmp_path / "day1 backup.vhdr")
    save(as_raw(signal()).filter(4, 30), tmp_path / "day1_filtered.edf")
    save(as_raw(signal(1)), tmp_path / "day2.fif")
    epochs, notes = read(tmp_path)
    assert len(epochs) == 24
    assert "and 1 more: Left out, as a copy of day1.fif" in notes


@pytest.mark.filterwarnings("ignore")
def test_units_offsets_and_a_railed_channel(tmp_path):
    broken = np.vstack([signal() + np.c_[[-48000, 0, 9000]], np.full(78 * SFREQ, -187500.0)])
    for name, factor in (("a.fif", 1e6), ("b.fif", 1e3), ("c.fif", 1e-6)):
        as_raw(broken * factor, names=[*NAMES, "Pz"]).save(tmp_path / name, fmt="double")
        epochs, notes = read(tmp_path / name)
        assert_is_the_recording(epochs, atol=0.5)
        assert all(words in notes for words in ("unit is wrong", "Large DC offsets", "railed: Pz"))


@pytest.mark.parametrize("delay", [0.0, 0.01, 1.25, 4.0])
def test_a_marker_sent_twice_is_one_trial(delay, tmp_path):
    twice = as_raw(signal(), np.repeat(SIDES, 2), np.add.outer(ONSETS, [0, delay]).ravel())
    twice.save(tmp_path / "a_raw.fif")
    assert_is_the_recording(read(tmp_path)[0])


def test_quick_trials_in_blocks_are_no_repeats_and_never_overlap(tmp_path):
    cues = [Cue(2.5 * i + 30 * (i >= 10), 0, "ab"[i >= 10]) for i in range(20)]
    assert without_repeats(cues) == cues
    as_raw(signal(), SIDES, 3 + 2.5 * np.arange(12)).save(tmp_path / "a_raw.fif")
    assert len(read(tmp_path)[0].times) == 250


@pytest.mark.parametrize("fmin", [8, 1])
def test_the_signal_is_filtered_before_it_is_cut(fmin, tmp_path):
    raw = as_raw(signal() + 300 * np.sin(np.arange(78 * SFREQ) / 40))
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    expected = trials(raw.filter(fmin, 32, method="iir").get_data(units="uV"))
    found = read(tmp_path, fmin=fmin, fmax=32)[0].get_data(units="uV")
    np.testing.assert_allclose(found[1:-1], expected[1:-1], atol=0.01)


def test_too_large_or_damaged_files_are_named(tmp_path, monkeypatch):
    path = save(as_raw(signal()), tmp_path / "a_raw.fif")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="a_raw.fif.*the limit is"):
        patch.setattr(recording, "MAX_BYTES", 1000)
        read(tmp_path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="Could not read .*a_raw.fif"):
        read(tmp_path)


@given(
    st.lists(st.tuples(st.floats(0, 100), st.floats(0, 9), st.text("12,=*[ Sleft/.", max_size=6))),
    st.lists(st.text("12,=*[ Sleft/.", max_size=7), max_size=3),
)
def test_any_markers_give_classes_or_a_clear_error(markers, events):
    cues = sorted(Cue(*marker) for marker in markers)
    counts = pd.Series([cue.name for cue in cues], dtype=object).value_counts().to_dict()
    once = without_repeats(cues)
    assert set(once) <= set(cues)
    assert bool(once) == bool(cues)
    try:
        classes = name_classes(events, counts) if events else guess_classes(counts, False)[0]
    except ValueError as error:
        message = str(error)
    else:
        assert set(classes) <= set(counts)
        return
    assert "marker" in message.casefold()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_inspect_shows_what_is_read_and_ends_with_a_command_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(as_raw(signal(), CODES), tmp_path / "my data" / "a.edf")
    unclear = CliRunner().invoke(app, ["inspect", "my data"])
    assert "1 (6×), 2 (6×)" in unclear.output
    assert unclear.output.strip().endswith("--events left=MARKER,right=MARKER")
    shown = CliRunner().invoke(app, ["inspect", "my data", "--events", "left=1,right=2"]).output
    assert all(fact in shown for fact in ("C3, Cz, C4", "100 Hz", "Trials: 12, from 0 to 3.99 s"))
    command = shlex.split(shown.strip().splitlines()[-1])[1:]
    result = CliRunner().invoke(app, [*command, "--jobs", "1", "--set", "training.steps=2"])
    assert result.exit_code == 0, result.output
    epochs = read_trials("my data", events="left=1,right=2")
    assert set(quick_classifier(max_epochs=1).fit(epochs).classes_) == {"left", "right"}
