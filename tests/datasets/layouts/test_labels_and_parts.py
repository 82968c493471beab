"""Whose labels are whose, and what happens to everything else in a folder."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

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
)

pytestmark = pytest.mark.filterwarnings("ignore")
X, LATER = trials(signal()), trials(signal(1))
FACTS = {"events": "left=1,right=2", "sfreq": SFREQ}
BOTH = [*SIDES, *SIDES[::-1]]


def save(folder, arrays):
    for name, values in arrays.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / name, values)


@pytest.mark.parametrize(
    "names",
    [
        ("X_day1", "y_day1", "X_day2", "y_day2"),
        ("s1_run2_data", "s1_run2_labels", "s2_run1_data", "s2_run1_labels"),
        ("Xeval", "yeval", "Xtrain", "ytrain"),
        ("data/A", "labels/A", "data/B", "labels/B"),
        ("1/recording", "1/answers", "2/recording", "2/answers"),
    ],
)
def test_each_signal_gets_its_own_labels(names, tmp_path):
    save(tmp_path, dict(zip(names, (X, CODES, LATER, CODES[::-1]), strict=True)))
    assert labels_of(read(tmp_path, **FACTS)[0]) == BOTH
    if "data/" not in names[2]:
        assert labels_of(read(tmp_path / f"{names[2]}.npy", **FACTS)[0]) == BOTH[12:]


def test_one_file_of_labels_never_serves_two_signals(tmp_path):
    save(tmp_path, {"X_day1": X, "y_day1": CODES, "X_day2": LATER})
    epochs, notes = read(tmp_path, **FACTS)
    assert_is_the_recording(epochs)
    assert "X_day2.npy is left out" in notes
    with pytest.raises(ValueError, match="X_day2.npy: no variable has a label.*mne.Epochs"):
        read(tmp_path / "X_day2.npy", **FACTS)
    (tmp_path / "y_day1.npy").rename(tmp_path / "y.npy")
    with pytest.raises(ValueError, match="y.npy could belong to X_day1.npy or to X_day2") as error:
        read(tmp_path, **FACTS)
    pattern = re.search("--pattern '(.+?)'", str(error.value))[1]
    assert_is_the_recording(read(tmp_path, pattern=pattern, **FACTS)[0])


@pytest.mark.parametrize("text", ["{}\n", "{},", "{} ", "7;{}\r\n"])
def test_a_text_file_labels_the_cues_of_a_recording(text, tmp_path):
    as_raw(signal(), ["cue"] * 12).save(tmp_path / "run1_raw.fif")
    (tmp_path / "run1_labels.txt").write_text("".join(map(text.format, CODES)).rstrip(","))
    assert_is_the_recording(read(tmp_path, events="left=1,right=2")[0])


@pytest.mark.parametrize(
    "top",
    ["trial;label", "sep=;\nPilot study;\n\ntrial;label", "trial;label\nno.;-", ";Cue\nnr;class"],
)
def test_a_table_of_labels_as_a_spreadsheet_saves_it(top, tmp_path):
    np.save(tmp_path / "X.npy", X)
    lines = [top, *(f"{n};{side}" for n, side in enumerate(SIDES, start=1))]
    (tmp_path / "labels.csv").write_text("\r\n".join(lines), "utf-16")
    assert_is_the_recording(read(tmp_path, sfreq=SFREQ)[0])


@pytest.mark.parametrize(
    "parts",
    [
        {"x_train": X.T, "y_train": CODES, "x_test": LATER.T, "y_test": CODES[::-1]},
        {"train": {"X": X, "y": CODES}, "test": {"X": LATER, "y": CODES[::-1]}},
    ],
)
def test_training_and_test_parts_are_sessions(parts, tmp_path):
    savemat(tmp_path / "a.mat", parts)
    epochs = read(tmp_path, **FACTS)[0]
    assert_is_the_recording(epochs["session == '1train'"])
    assert labels_of(epochs["session == '0test'"]) == BOTH[12:]


def test_test_arrays_without_labels_are_named_and_may_get_them_from_a_file(tmp_path):
    savemat(tmp_path / "graz.mat", {"x_train": X, "y_train": CODES, "x_test": LATER})
    epochs, notes = read(tmp_path, **FACTS)
    assert_is_the_recording(epochs)
    assert "The part test of graz.mat is left out" in notes
    assert "Not read: x_test" in read(tmp_path, signal="x_train", **FACTS)[1]
    savemat(tmp_path / "graz_labels.mat", {"y_test": CODES[::-1]})
    assert labels_of(read(tmp_path, **FACTS)[0]["session == '0test'"]) == BOTH[12:]


@pytest.mark.parametrize(
    "cues",
    [
        {"pos": SFREQ * ONSETS, "y": CODES},
        {"onsets": ONSETS + 0.0, "labels": CODES},
        {"time_ms": 1000 * ONSETS, "y": CODES},
        {"events": np.column_stack([SFREQ * ONSETS, 0 * CODES, CODES])},
    ],
)
def test_cue_positions_in_samples_seconds_or_milliseconds(cues, tmp_path):
    np.savez(tmp_path / "a.npz", eeg=signal(), **cues)
    assert_is_the_recording(read(tmp_path, **FACTS)[0])


def test_a_cell_of_runs_is_one_session(tmp_path):
    runs = np.empty(2, object)
    for i, y in enumerate((CODES, CODES[::-1])):
        runs[i] = {"X": signal(i).T, "trial": SFREQ * ONSETS + 1, "y": y, "fs": SFREQ}
    savemat(tmp_path / "a.mat", {"data": runs})
    epochs = read(tmp_path, events="left=1,right=2")[0]
    assert_is_the_recording(epochs[:12])
    assert (labels_of(epochs), epochs.metadata["session"].nunique()) == (BOTH, 1)


def test_a_flag_for_artefacts_is_no_class(tmp_path):
    flags = np.array([np.arange(12) < 3, CODES == 1, CODES == 2], "uint8")
    names = np.array(["ARTIFACT", "LEFT", "RIGHT"], object)
    savemat(tmp_path / "a.mat", {"data": X, "attribute": flags, "attributename": names})
    epochs = read(tmp_path, sfreq=SFREQ)[0]
    assert_is_the_recording(epochs)
    assert epochs.ch_names == ["CH1", "CH2", "CH3"]


def test_a_brainflow_table(tmp_path):
    rng, n = np.random.default_rng(0), 78 * SFREQ
    table = np.zeros((n, 12))
    table[:, 0], table[:, 1:4] = np.arange(n) % 256, signal().T - 4e4
    table[:, 4:7] = rng.normal(0, 0.1, (n // 4, 3)).repeat(4, axis=0)  # the accelerometer
    table[:, 8], table[:, 10] = rng.integers(0, 255, n), 1.7e9 + np.arange(n) / SFREQ
    table[SFREQ * ONSETS, 11] = CODES
    np.savetxt(tmp_path / "a.csv", table, "%.6f", "\t")
    assert_is_the_recording(read(tmp_path, events="left=1,right=2")[0], atol=0.5)


@pytest.mark.parametrize(
    "types", ["float,float,float,string", "EEG,EEG,EEG,STIM", "c,c,c,d\n,,,class"]
)
def test_a_row_of_types_is_no_header(types, tmp_path):
    markers = np.zeros(78 * SFREQ)
    markers[SFREQ * ONSETS] = CODES
    header = f"{','.join(NAMES)},label\n{types}"
    np.savetxt(
        tmp_path / "a.csv", np.c_[signal().T, markers], "%g", ",", header=header, comments=""
    )
    epochs = read(tmp_path, **FACTS)[0]
    assert_is_the_recording(epochs)
    assert epochs.ch_names == NAMES


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [40, 900])
@pytest.mark.parametrize("has_header", [True, False])
def test_a_row_for_each_trial_is_refused(n_trials, has_header, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(n_trials, 200)))
    table["label"] = np.repeat([1, 2], n_trials // 2)
    table.to_csv(tmp_path / "a.csv", index=False, header=has_header)
    with pytest.raises(ValueError, match="row.*mne.Epochs"):
        read(tmp_path, **FACTS)


def write_features(path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 6))).add_prefix("f")
    table.assign(label=np.repeat([1, 2], 150)).to_csv(path, index=False)


STRAYS = {
    "empty_raw.fif": lambda path: path.touch(),
    "empty.csv": lambda path: path.write_text("time,C3,C4\n"),
    "features.csv": write_features,
    "features.npy": lambda path: np.save(path, np.random.default_rng(0).normal(size=(12, 120))),
    "scores.mat": lambda path: savemat(path, {"W": signal()[:, :400], "y": CODES}),
    "rest_raw.fif": lambda path: as_raw(signal(3), [], []).save(path),
    "mean-ave.fif": lambda path: mne.EvokedArray(X[0], as_raw(signal()).info).save(path),
}


@pytest.mark.parametrize("name", STRAYS)
def test_an_empty_or_derived_file_is_left_out_with_a_note(name, tmp_path):
    save(tmp_path, {"session": X, "labels": CODES})
    STRAYS[name](tmp_path / name)
    epochs, notes = read(tmp_path, **FACTS)
    assert_is_the_recording(epochs)
    assert f"{name} is left out" in notes


def test_a_file_of_trials_or_of_cues_for_each_class(tmp_path):
    for side in ("left", "right"):
        save(tmp_path / "cut", {f"{side}/all": X[side == SIDES]})
        (tmp_path / "cued").mkdir(exist_ok=True)
        as_raw(signal(), ["go"] * 6, ONSETS[side == SIDES]).save(tmp_path / f"cued/{side}_raw.fif")
    for folder, pattern in (("cut", None), ("cued", "{label}_raw.fif")):
        epochs = read(tmp_path / folder, pattern=pattern, sfreq=SFREQ)[0]
        np.testing.assert_allclose(epochs["right"].get_data(units="uV"), X[CODES == 2], atol=0.01)
        assert (len(epochs), epochs.metadata["session"].nunique()) == (12, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "template",
    ["{}.npz", "{}/day.npz", "{}/day/run.npz", "{}/{side}/{n}.npy", "{}/day/{side}/{n}.npy"],
)
def test_the_advised_patterns_part_people_and_join_runs(template, tmp_path):
    for person, own in (("ann", X), ("bo", LATER)):
        for n, side in enumerate(SIDES):
            path = tmp_path / template.format(person, side=side, n=n)
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, own[n]) if path.suffix == ".npy" else np.savez(path, X=own, y=SIDES)
    people, runs = re.findall('--pattern "(.+?)"', read(tmp_path, sfreq=SFREQ)[1])
    found = read(tmp_path, sfreq=SFREQ, pattern=people)[0].metadata
    assert found["subject"].tolist() == ["ann"] * 12 + ["bo"] * 12
    found = read(tmp_path, sfreq=SFREQ, pattern=runs)[0].metadata
    assert found.value_counts().tolist() == [24]


def test_the_advised_pattern_for_2a_beside_2b(tmp_path):
    events = [(at, 768 + code, 1) for at, code in zip(ONSETS, CODES, strict=True)]
    for seed, name in enumerate(["A01T", "A02T", "A02E", "B0101T"]):
        write_gdf(tmp_path / f"{name}.gdf", signal(seed), NAMES, events)
    with pytest.raises(ValueError, match="both 2a and 2b") as error:
        read(tmp_path)
    found = read(tmp_path, pattern=re.search("--pattern '(.+?)'", str(error.value))[1])[0].metadata
    assert found.drop_duplicates().to_numpy().tolist() == [
        [1, "0train"],
        [2, "0train"],
        [2, "1test"],
    ]
