import shutil

import mne
import mne_bids
import numpy as np
import pytest
from moabb.paradigms import MotorImagery

from braindecode_aug.datasets import BIDSFolder, EpochsFolder
from tests.support import CHANNELS, SIDES, as_epochs, planted, write_folder

X, y = planted(10)
FIRST = "sub-01_ses-0train-epo.fif"


def read(dataset, fmin=None, fmax=None):
    return MotorImagery(fmin=fmin, fmax=fmax).get_data(dataset)


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "données brutes", n_trials=10)


def test_every_trial_comes_through_a_paradigm_unchanged(folder):
    trials, labels, metadata = read(EpochsFolder(folder))
    assert trials.shape == (40, 3, 100)
    np.testing.assert_allclose(trials[:10], X, rtol=1e-6)
    assert labels[:10].tolist() == SIDES[y].tolist()
    assert metadata.groupby(["subject", "session"]).size().tolist() == [10] * 4


@pytest.mark.slow
@pytest.mark.parametrize("sfreq", [100.0, 160.0, 512.0])
def test_filtering_never_bleeds_into_a_neighbouring_trial(tmp_path, sfreq):
    loud = X.copy()
    loud[::2] *= 1e6
    filtered = []
    for trials in (X, loud):
        as_epochs(trials, y, sfreq=sfreq).save(tmp_path / FIRST, overwrite=True)
        filtered.append(read(EpochsFolder(tmp_path), 1, 30)[0])
    assert len(filtered[0]) == 10
    assert not np.allclose(filtered[0], X, atol=0.1)
    np.testing.assert_array_equal(filtered[1][1::2], filtered[0][1::2])


def with_other_channels(epochs):
    extra = np.random.default_rng(0).standard_normal((10, 3, 100))
    names, types = [*CHANNELS, "VEOG", "STI", "Pz"], ["eeg"] * 3 + ["eog", "stim", "eeg"]
    epochs = as_epochs(np.concatenate([X, extra], axis=1), y, names, types=types)
    epochs.info["bads"] = ["Pz"]
    return epochs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("sub-01_ses-0train_epo.fif", None),
        ("sub-01_ses-0train-epo.fif.gz", None),
        ("sub-01/ses-0train/imagery-epo.fif", None),
        ("deep/er/Sub-1_Ses-0Train_task-mi-epo.fif", None),
        (FIRST, with_other_channels),
        (FIRST, lambda e: e.reorder_channels(["C4", "C3", "Cz"])),
        (FIRST, lambda e: e.rename_channels(str.lower)),
        (FIRST, lambda e: as_epochs(X, 1 - y, names=["Right Hand", "LEFT-HAND"])),
        (FIRST, lambda e: as_epochs(np.pad(X, ((0, 0), (0, 0), (20, 5))), y, tmin=-0.2)),
    ],
)
def test_ordinary_variants_read_like_the_clean_folder(folder, name, change):
    expected = read(EpochsFolder(folder), 8, 30)
    (folder / FIRST).unlink()
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (change or (lambda e: e))(as_epochs(X, y)).save(folder / name, fmt="double")
    for stray in ("notes.txt", f"._{FIRST}", "sub-01_raw.fif", "average-epo.fif"):
        (folder / stray).write_text("stray")
    found = read(EpochsFolder(folder), 8, 30)
    np.testing.assert_array_equal(found[0], expected[0])
    assert found[1].tolist() == expected[1].tolist()
    assert found[2].equals(expected[2])


@pytest.mark.slow
def test_a_faster_file_is_resampled_and_named(folder):
    expected = read(EpochsFolder(folder), 8, 30)[0]
    as_epochs(X, y).resample(200).save(folder / FIRST, overwrite=True)
    dataset = EpochsFolder(folder)
    np.testing.assert_allclose(
        read(dataset, 8, 30)[0][..., 10:-10], expected[..., 10:-10], atol=0.15
    )
    assert FIRST in dataset.notices[0]


def test_subjects_may_be_words_and_sessions_may_be_absent(tmp_path):
    for name in ("sub-Zoë-epo.fif", "sub-p_2_run-1_epo.fif", "sub-p_2_run-2_epo.fif"):
        as_epochs(X, y).save(tmp_path / name)
    metadata = read(EpochsFolder(tmp_path))[2]
    assert metadata.groupby("subject").size().to_dict() == {"Zoë": 10, "p_2": 20}


def test_what_cannot_be_read_names_the_file(folder):
    (folder / "backup").mkdir()
    shutil.copy(folder / FIRST, folder / "backup")
    with pytest.raises(ValueError, match=f"backup/{FIRST} and .* name the same recording"):
        EpochsFolder(folder)
    shutil.rmtree(folder / "backup")
    as_epochs(X * np.nan, y).save(folder / FIRST, overwrite=True)
    with pytest.raises(ValueError, match=f"{FIRST}: it has NaN"):
        read(EpochsFolder(folder))
    as_epochs(X, y, ["O1", "Oz", "O2"]).save(folder / FIRST, overwrite=True)
    with pytest.raises(ValueError, match=f"{FIRST} has no good EEG channel"):
        EpochsFolder(folder)
    (folder / FIRST).write_bytes(b"not a recording")
    with pytest.raises(ValueError, match=f"Could not read .*{FIRST}"):
        EpochsFolder(folder)


@pytest.mark.parametrize("kind", ["EDF", "BrainVision"])
def test_bids_keeps_trials_at_both_ends_and_under_a_bad_span(tmp_path, kind):
    raw = mne.io.RawArray(np.concatenate(X, axis=1) * 1e-6, mne.create_info(CHANNELS, 100.0, "eeg"))
    events = mne.Annotations(np.arange(10), 1.0, np.array(["Left Hand", "Right Hand"])[y])
    raw.set_annotations(events + mne.Annotations(3.2, 0.5, "BAD_blink"))
    path = mne_bids.BIDSPath("ann", "pre", "imagery", root=tmp_path, datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format=kind, allow_preload=True, verbose="error")
    trials, labels, _ = read(BIDSFolder(tmp_path))
    np.testing.assert_allclose(trials, X, atol=1e-3)
    assert labels.tolist() == SIDES[y].tolist()
    with pytest.raises(ValueError, match="sub-ann.* the trial at 9 s does not fit"):
        BIDSFolder(tmp_path, tmax=1.5)
    table = next(tmp_path.rglob("*_events.tsv"))
    text = table.read_text("utf-8-sig").replace("1.0\tRight", "n/a\tRight")
    table.write_text(text + "50.0\t1.0\tLeft Hand\t2\t5000\n", "utf-16")
    dataset = BIDSFolder(tmp_path)
    np.testing.assert_array_equal(read(dataset)[0], trials)
    assert "events outside the recording" in dataset.notices[0]


@pytest.mark.slow
def test_real_2b_loses_no_trial(real_data, read_2b):
    dataset = EpochsFolder(real_data / "bciciv2b")
    trials, _, _ = MotorImagery(fmin=None, fmax=None).get_data(dataset, [4])
    expected = read_2b(4, "0train", "1train", "2train", "3test", "4test").get_data(units="uV")
    np.testing.assert_allclose(trials, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("spellings", "subject"), [(("Ann", "ann", "ANN"), "ANN"), (("01", "1", "001"), "001")]
)
def test_a_label_spelled_in_several_ways_is_one_subject_or_session(tmp_path, spellings, subject):
    for name, part in zip(spellings, ("ses-01_run-1", "ses-1_run-2", "ses-2"), strict=True):
        as_epochs(X, y).save(tmp_path / f"sub-{name}_{part}-epo.fif")
    as_epochs(X, y).save(tmp_path / "sub-bob_ses-1-epo.fif")
    sizes = read(EpochsFolder(tmp_path))[2].groupby(["subject", "session"]).size()
    assert sizes.to_dict() == {(subject, "01"): 20, (subject, "2"): 10, ("bob", "01"): 10}
