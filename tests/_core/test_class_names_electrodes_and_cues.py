"""Which class, which electrode and which cue time a recording has, whoever asks."""

import unicodedata

import mne
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from braindecode_aug import (
    BandPowerRatio,
    ChannelReflection,
    Decoder,
    SimulatedERD,
    SpectralSurrogate,
    SubjectTransfer,
    load_donors,
    read_trials,
)
from braindecode_aug._core.electrodes import Electrodes, own_positions
from braindecode_aug._core.names import mirror_image
from braindecode_aug._core.timing import guess_cue
from braindecode_aug.datasets import simulate_epochs
from tests.support import as_epochs

SIDES = ["left_hand", "right_hand"]
TO_EEGLAB = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # x to the nose, y to the left


def moved(info, change):
    for channel, at in zip(info["chs"], change(own_positions(info)), strict=True):
        channel["loc"][:3] = at
    return info


def cap(kind, numbered=False):
    montage = mne.channels.make_standard_montage(kind)
    info = mne.create_info(montage.ch_names, 80, "eeg").set_montage(montage)
    if numbered:
        mne.rename_channels(info, {name: f"E{i}" for i, name in enumerate(montage.ch_names)})
    return info


def biosemi_with_erd(n=40):
    """BioSemi's own table puts the 10-05 C3 at D19, and C4 at B22."""
    info, y = cap("biosemi128"), np.arange(n) % 2
    X = np.random.default_rng(0).normal(0, 1e-5, (n, 128, 160))
    X[y == 0, info.ch_names.index("B22")] *= 0.3
    X[y == 1, info.ch_names.index("D19")] *= 0.3
    events = np.c_[np.arange(n) * 160, 0 * y, y + 1]
    return mne.EpochsArray(X, info, events, 0, {"left_hand": 1, "right_hand": 2}, verbose="error")


@pytest.mark.parametrize(
    ("label", "image"),
    [
        *[("left_hand", "right_hand"), ("RH", "LH"), ("Left Foot", "Right Foot")],
        *[("769", "right_hand"), ("feet", "feet"), ("Both Hands", "Both Hands"), ("rest", "rest")],
        *[(unknown, None) for unknown in ("T1", "1", "links", "bright", "word", 0)],
    ],
)
def test_the_mirror_image_of_a_class(label, image):
    assert mirror_image(label) == image


def test_a_class_of_unknown_side_is_never_mirrored():
    mirror, X = ChannelReflection(["C3", "C4"], probability=1), torch.arange(8.0).view(4, 2, 1)
    with pytest.warns(UserWarning, match="does not know the side of .'T1'."):
        new, y = mirror(X, ["left", "right_hand", "T1", "feet"])
    assert y.tolist() == ["right_hand", "left", "T1", "feet"]
    assert new.flatten().tolist() == [1, 0, 3, 2, 4, 5, 7, 6]
    with pytest.raises(ValueError, match="label_pairs"):
        mirror(X, ["links", "rechts"] * 2)


def test_composed_and_decomposed_spellings_are_one_class():
    spellings = [unicodedata.normalize(form, "Füße") for form in ("NFC", "NFD")]
    X = np.random.default_rng(0).normal(size=(8, 2, 40))
    surrogate = SpectralSurrogate().fit(X, [*spellings, "Hand", "Hand"] * 2)
    assert surrogate.class_counts_.tolist() == [4, 4]
    assert surrogate.sample(spellings).shape == (2, 2, 40)


@pytest.mark.parametrize("classes", [SIDES, {"T1": "left", "T2": "right"}])
def test_classes_means_the_same_everywhere(classes):
    own = simulate_epochs(n_trials=12, duration=2)
    coded = own.copy()
    coded.event_id = {"T1": 1, "T2": 2}
    donors = [simulate_epochs(2, n_trials=12, duration=2)]
    for make in (SimulatedERD, lambda **given: SubjectTransfer(donors, **given)):
        expected = make(random_state=0).fit(own).sample(SIDES)
        assert np.allclose(
            make(classes=classes, random_state=0).fit(coded).sample(["T1", "T2"]), expected
        )
    for make in (BandPowerRatio, lambda **given: Decoder("band-power-ratio", **given)):
        expected = make().fit(own).predict_proba(own)
        assert np.allclose(make(classes=classes).fit(coded).predict_proba(coded), expected)


def test_the_band_power_ratio_learns_from_unlabelled_epochs():
    own = simulate_epochs(n_trials=12, duration=2)
    raw = mne.io.RawArray(np.hstack(own.get_data()), own.info, verbose="error")
    unlabelled = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error")
    found = BandPowerRatio(classes=SIDES).fit(unlabelled).predict(own)
    assert found.tolist() == BandPowerRatio().fit(own).predict(own).tolist()


def test_a_four_class_dataset_with_an_inferred_mapping_gives_its_hands():
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_windows_from_events

    names, y = np.array(["feet", *SIDES, "tongue"]), np.arange(48) % 4
    X = np.random.default_rng(0).normal(0, 1e-5, (48, 4, 100))
    X[np.arange(48), y] *= 0.2  # Each class silences a channel of its own.
    info = mne.create_info(["Cz", "C4", "C3", "Pz"], 50, "eeg")
    raw = mne.io.RawArray(np.hstack(X), info, verbose="error")
    raw.set_annotations(mne.Annotations(2.0 * np.arange(48), 2, names[y]))
    donor = create_windows_from_events(BaseConcatDataset([RawDataset(raw)]), preload=True)
    own = as_epochs(X[:8].copy(), np.arange(8) % 2, info.ch_names, 50.0, SIDES)
    own._data[:] = np.random.default_rng(1).normal(0, 1e-5, own._data.shape)
    made = SubjectTransfer([donor], random_state=0).fit(own).sample(SIDES * 20).std(axis=2)
    assert [made[k::2].mean(axis=0).argmin() for k in (0, 1)] == [1, 2]


@given(st.integers(0, 10**6), st.sampled_from([1, 100, 1000]))
def test_10_05_names_win_in_any_frame_and_unit(seed, unit):
    turn = Rotation.random(random_state=seed).as_matrix()
    found = Electrodes.of(moved(cap("biosemi32"), lambda at: unit * (at @ turn + 0.02)))
    assert found == Electrodes.named(found.names)
    assert not found.note


def test_mirrored_positions_are_pointed_out():
    assert "disagree" in Electrodes.of(moved(cap("biosemi32"), lambda at: at * [-1, 1, 1])).note


@pytest.mark.parametrize("unit", [1, 10.5, 1000])
@pytest.mark.parametrize("frame", [np.eye(3), TO_EEGLAB])
def test_numbered_channels_are_found_by_position(unit, frame):
    names = cap("biosemi128").ch_names
    found = Electrodes.of(moved(cap("biosemi128", True), lambda at: unit * (at - 0.01) @ frame))
    assert [names[found.at(site)] for site in ("C3", "Cz", "C4")] == ["D19", "A1", "B22"]
    assert names[found.mirror_images()[names.index("D19")]] == "B22"
    assert ("rotated" in found.note) == (frame is TO_EEGLAB)


@pytest.mark.parametrize("has_positions", [True, False])
def test_biosemis_own_c3_is_not_taken_for_the_10_05_one(has_positions):
    own = biosemi_with_erd()
    own = own if has_positions else own.set_montage(None)
    with pytest.warns(UserWarning, match="10-05"):
        assert BandPowerRatio().fit(own).score(own, np.resize(SIDES, 40)) == 1
    new, _ = ChannelReflection(probability=1)(own, np.resize(SIDES, 40))
    rows = [own.ch_names.index(name) for name in ("D19", "B22")]
    assert np.allclose(new[:, rows[::-1]], own.get_data()[:, rows], atol=1e-10)
    assert SpectralSurrogate().fit(own).mirrored_


@pytest.mark.filterwarnings("ignore")
def test_positions_survive_reading_and_serve_donors(tmp_path):
    own = biosemi_with_erd(8)
    own.save(tmp_path / "own-epo.fif")
    read = read_trials(tmp_path / "own-epo.fif")
    assert np.allclose(own_positions(read.info), own_positions(own.info), atol=1e-6)
    like = simulate_epochs(n_trials=8, ch_names=["C3", "C4"], sfreq=80, duration=2)
    donors = load_donors(tmp_path / "own-epo.fif", like, verbose=False).get_data()
    alike = np.corrcoef(donors[:, 0].ravel(), own.get_data().transpose(1, 0, 2).reshape(128, -1))
    assert own.ch_names[alike[0, 1:].argmax()] in ("D19", "D12")  # D12 is next to it.


@pytest.mark.parametrize(
    ("tmin", "cue"), [(-1, 0), (0, 0), (1, 0), (1.5, 2), (2, 2), (2.5, 2), (3, 3), (3.5, 3)]
)
def test_the_cue_of_late_trials_is_guessed(tmin, cue):
    assert guess_cue(tmin) == cue


def test_a_cue_is_announced_or_stated():
    own = simulate_epochs(n_trials=12, duration=2)
    moabb = own.copy().shift_time(3, relative=False)
    expected = SimulatedERD(random_state=0).fit(own).sample(SIDES)
    with pytest.warns(UserWarning, match="cue is taken to be at 3 s"):
        assert np.allclose(SimulatedERD(random_state=0).fit(moabb).sample(SIDES), expected)
    assert np.allclose(SimulatedERD(random_state=0, cue=3).fit(moabb).sample(SIDES), expected)
    ratios = BandPowerRatio(cue=3).fit(moabb).predict_proba(moabb)
    assert np.allclose(ratios, BandPowerRatio().fit(own).predict_proba(own))
    donors = simulate_epochs(2, n_trials=12, duration=2)
    with pytest.warns(
        UserWarning, match="cue is taken to be at 0 s in the donors' trials and at 3"
    ):
        made = SubjectTransfer(donors, random_state=0).fit(moabb).sample(SIDES)
    assert np.allclose(made, SubjectTransfer(donors, random_state=0).fit(own).sample(SIDES))


@pytest.mark.filterwarnings("error")
def test_our_own_late_trials_count_from_the_cue():
    late = read_trials("simulated", subjects="1", tmin=2, resample=80)[:12]
    assert SimulatedERD().fit(late).cue_ == 0


def test_a_window_past_the_donors_task_is_warned_of(tmp_path):
    X = np.random.default_rng(0).normal(0, 1e-5, (3, 80 * 70))
    raw = mne.io.RawArray(X, mne.create_info(["C3", "Cz", "C4"], 80, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(1 + 8 * np.arange(8), 3, SIDES * 4)).save(
        tmp_path / "a_raw.fif"
    )
    like = simulate_epochs(n_trials=8, ch_names=raw.ch_names, sfreq=80, duration=6)
    with pytest.warns(UserWarning, match="task of .* ends after 3 s"):
        load_donors(tmp_path, like, verbose=False)


@pytest.fixture(scope="module")
def reference():
    epochs = simulate_epochs(n_trials=12, duration=2, sfreq=80)
    decoder = Decoder(steps=4, calibrate=False, random_state=0).fit(epochs)
    return epochs, decoder.predict_proba(epochs)[:, 0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The trials start at")
@settings(max_examples=8, deadline=None)
@given(
    st.sampled_from(
        [SIDES, ["LH", "RH"], ["Left Hand", "right"], ["769", "770"], ["left", "Right"]]
    ),
    st.permutations(range(9)),
    st.sampled_from([np.eye(3), TO_EEGLAB]),
    st.sampled_from([1, 1000]),
    st.sampled_from([0, 2, 3]),
)
def test_the_decoder_is_the_same_however_a_recording_is_described(
    reference, names, order, frame, unit, cue
):
    epochs, expected = reference
    other = epochs.copy().reorder_channels([epochs.ch_names[row] for row in order])
    other.event_id = dict(zip(names, (1, 2), strict=True))
    moved(other.shift_time(cue, relative=False).info, lambda at: unit * at @ frame)
    decoder = Decoder(steps=4, calibrate=False, random_state=0).fit(other)
    left = decoder.classes_.tolist().index(names[0])
    assert np.allclose(decoder.predict_proba(other)[:, left], expected, atol=1e-5)
