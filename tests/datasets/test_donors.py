"""Other people's trials, read in the form of one subject's."""

import warnings

import mne
import numpy as np
import pytest

import braindecode_aug as aug
from braindecode_aug.datasets import simulate_epochs
from braindecode_aug.spatial.interpolation import interpolation_matrix
from tests.support import as_epochs, planted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("donors")
    for subject in (1, 2, 3):
        simulate_epochs(subject, n_trials=20).save(folder / f"sub-{subject}-epo.fif")
    return folder


def test_donors_get_the_subjects_form_and_keep_their_classes(folder):
    own = simulate_epochs(7, n_trials=20).pick(["C4", "C3", "Cz"]).filter(8, 30, method="iir")
    own = own.crop(0.5, 3).resample(80).rename_channels(str.upper)
    own.event_id = {"Right": own.event_id["right_hand"], "left": own.event_id["left_hand"]}
    donors = aug.load_donors(folder, like=own)
    assert donors.ch_names == own.ch_names
    np.testing.assert_allclose(donors.times, own.times)
    assert donors.metadata["subject"].nunique() == 3

    expected = simulate_epochs(2, n_trials=20).pick(["C4", "C3", "Cz"]).filter(8, 30, method="iir")
    expected = expected.crop(0.5, 3).resample(80)["right_hand"].get_data()
    found = donors[donors.metadata["subject"].astype(int) == 2]["Right"].get_data()
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.98
    assert aug.SubjectTransfer(donors).fit(own).sample(["left"]).shape == (1, 3, len(own.times))


def test_missing_channels_are_interpolated_with_a_note(folder):
    own = as_epochs(*planted(20, 200), ["C3", "C1", "C4"])
    with pytest.warns(UserWarning, match="lack C1, which were interpolated"):
        assert aug.load_donors(folder, like=own).ch_names == own.ch_names
    with pytest.raises(ValueError, match="lack the channel X9"):
        aug.load_donors(folder, like=own.rename_channels({"C1": "X9"}))


def test_interpolation_recovers_a_smooth_field():
    names = ["F3", "Fz", "F4", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4", "FC1", "CP2"]
    info = mne.create_info(names, 100, "eeg").set_montage("colin27_1005")
    field = np.array([channel["loc"][:3] for channel in info["chs"]]) @ [10, 5, 0]
    matrix = interpolation_matrix(mne.pick_info(info, range(11)), info)
    np.testing.assert_allclose(matrix @ field[:11], field, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [["C3", "Cz", "C4"], None])
def test_the_subject_is_no_donor(folder, channels):
    own = simulate_epochs(2, n_trials=20)[:10].pick(channels).resample(80)
    own.apply_function(lambda X: 1e6 * X)
    with pytest.warns(UserWarning, match="Subject 2 of .* is not used as a donor"):
        donors = aug.load_donors(folder, like=own)
    assert donors.metadata["subject"].astype(int).unique().tolist() == [1, 3]
    with pytest.raises(ValueError, match="No donor is left"):
        aug.load_donors(folder, like=own, subjects="2")


@pytest.mark.slow
def test_a_rate_above_the_donors_and_mistakes(folder):
    fast = as_epochs(*planted(20, 1000), sfreq=500).filter(1, 100, method="iir")
    assert aug.load_donors(folder, like=fast).get_data().shape == (60, 3, 1000)
    with pytest.raises(ValueError, match="no class 'tongue', only left_hand, right_hand"):
        aug.load_donors(folder, like=as_epochs(*planted(), names=["left_hand", "tongue"]))
    with pytest.raises(ValueError, match="run from 0 to"):
        aug.load_donors(folder, like=as_epochs(*planted(20, 900)))
    with pytest.raises(TypeError, match="like must be the subject's Epochs"):
        aug.load_donors(folder, like=planted()[0])


@pytest.mark.slow
def test_physionet_through_moabb_knows_a_person_by_other_runs(physionet, real_data, capsys):
    own = aug.read_trials(real_data / "physionet_movement", subjects="2", resample=80)
    with warnings.catch_warnings(record=True, action="always") as caught:
        donors = aug.load_donors("PhysionetMI", like=own, subjects="2-4")
    assert "Subject 2 of PhysionetMotorImagery is not used as a donor" in str(
        [w.message for w in caught]
    )
    assert donors.metadata["subject"].unique().tolist() == [3, 4]
    assert donors.get_data().shape[1:] == own.get_data().shape[1:]
    # The three runs of hand imagery take 7.4 MB for each of these subjects.
    assert "3 subject(s) of PhysionetMotorImagery" in (said := capsys.readouterr().err)
    assert "20 to 70 MB" in said
