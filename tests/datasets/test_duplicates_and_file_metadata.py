"""Each trial counts once, what a file states is used, and one odd file does not decide."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from braindecode_aug._core.electrodes import own_positions
from braindecode_aug.datasets.epoching.properties import file_sfreq, restore_nominal_rates
from braindecode_aug.datasets.formats.recording import Recording
from tests.datasets.writers import labels_of, read

pytestmark = pytest.mark.filterwarnings("ignore")
RATE, NAMES = 100, ["C3", "Cz", "C4"]
CUES = 300 + 700 * np.arange(10)
Y = np.array([1, 2, 2, 1, 1, 2, 1, 2, 2, 1])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 10, shape)


def raw_of(seed=0, names=("left", "right")):
    info = mne.create_info(NAMES, RATE, "eeg")
    raw = mne.io.RawArray(noise(3, 7500, seed=seed) * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(CUES / RATE, 4, np.array(names)[Y - 1]))


def first_samples(path, **options):
    return read(path, fmin=0, fmax=0, **options)[0].get_data()[:, 0, 0]


def test_a_merged_file_gives_way_to_its_runs(tmp_path):
    runs = [raw_of(seed) for seed in range(2)]
    for name, raw in zip(
        "bca", [*runs, mne.concatenate_raws([r.copy() for r in runs])], strict=True
    ):
        raw.save(tmp_path / f"{name}_raw.fif")
    epochs, notes = read(tmp_path, pattern="{session}_raw.fif")
    assert epochs.metadata["session"].value_counts().tolist() == [10, 10]
    assert "a_raw.fif: Left out, as a copy of b_raw.fif and c_raw.fif" in notes
    assert len(read(tmp_path, copies="keep")[0]) == 40


def test_a_cleaned_version_and_an_overlapping_part_add_only_what_is_new(tmp_path):
    raw = raw_of()
    raw.copy().crop(0, 52).save(tmp_path / "first_raw.fif")
    raw.copy().crop(30).filter(6, 30, method="iir").resample(80).save(tmp_path / "last_raw.fif")
    epochs, notes = read(tmp_path)
    assert labels_of(epochs) == [["left", "right"][code - 1] for code in Y]
    assert "3 trial(s) are left out, as copies of trials in first_raw.fif" in notes


def test_trials_repeated_within_a_file_and_unrelated_ones(tmp_path):
    X, y = noise(400, 1, 100), np.arange(400) % 2
    np.savez(
        tmp_path / "a.npz", X=np.concatenate([X, X[:7]]).repeat(2, 1), y=np.r_[y, y[:7]], fs=RATE
    )
    assert len(read(tmp_path)[0]) == 400


def test_synonyms_are_one_class_unless_a_file_has_both(tmp_path):
    raw_of(0).save(tmp_path / "a_raw.fif")
    raw_of(1, ("Left Hand", "right_hand")).save(tmp_path / "b_raw.fif")
    epochs, notes = read(tmp_path)
    assert pd.Series(labels_of(epochs)).value_counts().to_dict() == {
        "left_hand": 10,
        "right_hand": 10,
    }
    assert "left in some files is merged with left_hand" in notes
    assert len(read(tmp_path, events="left,right")[0]["left"]) == 10
    raw_of(2, ("left", "left_hand")).save(tmp_path / "c_raw.fif")
    assert len(read(tmp_path)[0].event_id) == 3


def test_cue_codes_go_before_the_start_of_a_trial(tmp_path):
    events = {
        "TYP": np.c_[0 * Y + 768, Y + 768].ravel(),
        "POS": np.c_[CUES - 200, CUES].ravel() + 1,
    }
    header = {"SampleRate": RATE, "Label": np.array(NAMES, object), "EVENT": events}
    signal = noise(7500, 3)
    savemat(tmp_path / "a.mat", {"s": signal, "h": header | {"TRIG": CUES - 199, "Classlabel": Y}})
    assert np.allclose(first_samples(tmp_path) * 1e6, signal[CUES, 0], atol=1e-4)


def test_fractional_positions_are_rounded_and_two_candidates_are_asked_about(tmp_path):
    signal = noise(7500, 3)
    content = {"x": signal, "fs": RATE, "y": Y, "pos": CUES + 0.3, "pos_end": CUES + 400}
    np.savez(tmp_path / "a.npz", **content)
    assert np.allclose(first_samples(tmp_path) * 1e6, signal[CUES, 0], atol=1e-4)
    np.savez(tmp_path / "a.npz", **content, beep=CUES - 100)
    with pytest.raises(ValueError, match=r"beep, pos could be the cues.*data\.cues"):
        read(tmp_path)
    assert np.allclose(first_samples(tmp_path, cues="pos") * 1e6, signal[CUES, 0], atol=1e-4)


@pytest.mark.parametrize("duration", [{"duration": 2.5}, {"dur": 250}, {"duration_ms": 2500}])
def test_a_column_of_durations_ends_the_trials(tmp_path, duration):
    pd.DataFrame(noise(7500, 3), columns=NAMES).to_csv(tmp_path / "a_samples.csv", index=False)
    pd.DataFrame({"label": Y, "start": CUES, **duration}).to_csv(
        tmp_path / "a_events.csv", index=False
    )
    assert read(tmp_path, sfreq=RATE)[0].get_data().shape == (10, 3, 250)


@pytest.mark.parametrize(
    "stored",
    [
        {"classes": np.array(["right", "left"], object)},
        {"class_names": np.array(["left", "right"], object), "class_codes": [2, 1]},
        {"class": np.array([["1", "right"], ["2", "left"]], object)},
        {"event_id": {"left": 2, "right": 1}},
    ],
)
def test_class_names_beside_their_codes(tmp_path, stored):
    savemat(tmp_path / "a.mat", {"X": noise(10, 3, 200), "y": Y, "fs": RATE, **stored})
    assert labels_of(read(tmp_path)[0]) == [["right", "left"][code - 1] for code in Y]
    assert labels_of(read(tmp_path, events="a=1,b=2")[0]) == ["ab"[code - 1] for code in Y]


@pytest.mark.parametrize("end", ["\n", ",\n", ",,\n"])
def test_facts_in_a_first_line(tmp_path, end):
    marker = np.zeros(7500)
    marker[CUES] = Y
    first = "title:demo, sampling:100, labels:C3 Cz C4 GYROX MARKER, chan:5"
    np.savetxt(
        tmp_path / "a.csv",
        np.c_[noise(7500, 4), marker],
        "%.3f",
        ", ",
        end,
        header=first,
        comments="",
    )
    epochs, _ = read(tmp_path, events="left=1,right=2")
    assert (epochs.ch_names, epochs.info["sfreq"], len(epochs)) == (NAMES, 100, 10)


@pytest.mark.parametrize(
    ("stamped", "expected"),
    [([125, 125, 118], [125] * 3), ([96, 96, 96], [96] * 3), ([118], [118])],
)
def test_a_slow_session_is_lossy_only_if_its_sisters_confirm_the_rate(stamped, expected):
    recordings = [Recording(np.zeros((1, 1)), 125, [], [], stamped_sfreq=rate) for rate in stamped]
    restore_nominal_rates(recordings)
    assert list(map(file_sfreq, recordings)) == expected


def test_a_laplacian_version_is_left_out_with_a_note(tmp_path):
    raw_of().save(tmp_path / "a_raw.fif")
    laplacian = mne.io.RawArray(noise(3, 7500), mne.create_info(NAMES, RATE, "csd"))
    laplacian.set_annotations(raw_of().annotations).save(tmp_path / "b_raw.fif")
    epochs, notes = read(tmp_path)
    assert len(epochs) == 10
    assert "b_raw.fif: Left out, as every channel is flat, railed or not EEG" in notes


def write_electrodes(root, x_of_c3):
    folder = root / "sub-1" / "eeg"
    folder.mkdir(parents=True)
    raw_of().save(folder / "sub-1_task-mi_eeg.fif")
    table = f"name\tx\ty\tz\nC4\t60\t0\t70\nCz\tn/a\tn/a\tn/a\nC3\t{x_of_c3}\t0\t70\n"
    (folder / "sub-1_space-CapTrak_electrodes.tsv").write_text(table, "utf-8")


def test_an_electrodes_position_that_is_no_number_is_named(tmp_path):
    write_electrodes(tmp_path, "(60)")
    assert "line 4: x is '(60)', not a number" in read(tmp_path)[1]


@pytest.mark.parametrize("x_of_c3", ["-60", "-60,0", "\u221260", "-\uff16\uff10"])
def test_a_bids_table_of_electrodes_gives_the_positions(tmp_path, x_of_c3):
    write_electrodes(tmp_path, x_of_c3)
    expected = [[-0.06, 0, 0.07], [np.nan] * 3, [0.06, 0, 0.07]]
    assert np.allclose(own_positions(read(tmp_path)[0].info), expected, equal_nan=True)
