"""SimulatedERD, against the physiology that it states and against real EEG."""

import mne
import numpy as np
import pytest
import torch
from braindecode.augmentation import AugmentedDataLoader
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

import braindecode_aug as aug
from tests.support import CHANNELS, SIDES, as_epochs, planted, quick_classifier

EIGHT = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]


def noise(ch_names=CHANNELS, names=SIDES, n_times=300, **settings):
    y = np.arange(40) % len(names)
    X = np.random.default_rng(0).standard_normal((40, len(ch_names), n_times))
    return as_epochs(X, y, ch_names, names=names, **settings)


def log_power(erd, label, band=(10, 14), samples=slice(100, None)):
    freqs, density = welch(erd.sample([label] * 400)[..., samples], 100, nperseg=100)
    return np.log(density[..., (freqs >= band[0]) & (freqs <= band[1])].mean(axis=2)).mean(axis=0)


def contrast(erd, first="left_hand", second="right_hand", **where):
    return log_power(erd, first, **where) - log_power(erd, second, **where)


def test_a_hand_weakens_mu_and_beta_on_the_other_side_and_nothing_else():
    erd = aug.SimulatedERD(random_state=0).fit(noise(EIGHT))
    for band, least in (((10, 14), 0.25), ((20, 26), 0.12)):
        change = dict(zip(EIGHT, contrast(erd, band=band), strict=True))
        assert change["C4"] < -least < least < change["C3"]
        assert abs(change["Pz"]) < 0.08
    assert np.abs(contrast(erd, band=(38, 48))).max() < 0.08


def test_the_feet_weaken_beta_at_the_vertex_and_both_hands_either_side():
    erd = aug.SimulatedERD(random_state=0).fit(noise(names=["Feet", "both hands", "rest"]))
    c3, cz, c4 = contrast(erd, "Feet", "rest", band=(24, 30))
    assert cz < -0.12 < min(c3, c4)
    c3, cz, c4 = contrast(erd, "both hands", "rest")
    assert max(c3, c4) < -0.3 < cz


@pytest.mark.parametrize(("tmin", "is_weakened"), [(-1.0, False), (1.0, True)])
def test_the_onset_follows_tmin(tmin, is_weakened):
    erd = aug.SimulatedERD(random_state=0).fit(noise(tmin=tmin))
    assert (contrast(erd, samples=slice(100))[0] > 0.15) == is_weakened


def test_the_background_keeps_the_subjects_covariance_in_any_unit():
    epochs = noise()
    mixing = np.array([[3, 1, 0], [1, 2, 1], [0, 1, 1]])
    epochs.apply_function(lambda X: mixing @ X, channel_wise=False)
    made = aug.SimulatedERD(random_state=0).fit(epochs).sample(np.tile(SIDES, 300))
    covariance = np.einsum("nct,ndt->cd", made, made) / made[:, 0].size * 1e12
    np.testing.assert_allclose(covariance, mixing @ mixing.T, rtol=0.15, atol=0.1)


def test_what_it_learns_does_not_depend_on_the_labels():
    epochs = noise()
    y = SIDES[epochs.events[:, 2] - 1]
    a, b = (
        aug.SimulatedERD(random_state=0).fit(epochs, labels).sample(y)
        for labels in (y, np.random.default_rng(0).permutation(y))
    )
    np.testing.assert_array_equal(a, b)


def test_classes_name_other_labels_and_stand_in_for_missing_ones():
    epochs = noise()
    X, y = epochs.get_data(), epochs.events[:, 2]
    named = aug.SimulatedERD(classes={2: "left", 1: "right"}, random_state=0)
    assert contrast(named.fit(X, y, info=epochs.info), 2, 1)[0] > 0.3
    unlabelled = aug.SimulatedERD(classes=list(SIDES[::-1]), random_state=0)
    assert contrast(unlabelled.fit(X, info=epochs.info))[0] > 0.3
    raw = mne.io.RawArray(np.hstack(X), epochs.info)
    with pytest.raises(ValueError, match="make_fixed_length_epochs"):
        unlabelled.fit(raw)
    cut = mne.make_fixed_length_epochs(raw, 3, preload=True)
    assert contrast(unlabelled.fit(cut))[0] > 0.3


@pytest.mark.slow
def test_a_montage_of_positions_without_10_05_names():
    montage = mne.channels.make_standard_montage("GSN-HydroCel-64_1.0")
    epochs = noise(montage.ch_names).set_montage(montage)
    change = contrast(aug.SimulatedERD(random_state=0).fit(epochs))
    # The maker's chart puts C3 at E20 and C4 at E50.
    assert montage.ch_names[change.argmax()] in ("E20", "E16", "E21", "E22")
    assert montage.ch_names[change.argmin()] in ("E50", "E51", "E41", "E49")


@pytest.mark.slow
@given(st.sets(st.sampled_from(["Fp1", "FC3", "C4", "CP4", "Oz", "T7", "EOG"]), min_size=2))
def test_any_montage_with_a_channel_over_one_hand_area(others):
    erd = aug.SimulatedERD(random_state=0).fit(noise(["C3", *sorted(others)], n_times=200))
    assert contrast(erd)[0] > 0.1


def test_in_the_stock_loader():
    epochs = noise()
    X, y = epochs.get_data().astype(np.float32), epochs.events[:, 2] - 1
    erd = aug.SimulatedERD(1.0, random_state=0).fit(epochs, y)
    loader = AugmentedDataLoader(list(zip(X, y, strict=True)) * 10, [erd], batch_size=400)
    made, labels = next(iter(loader))
    power = made.var(dim=2).log()
    assert torch.equal(labels, torch.from_numpy(y).repeat(10))
    assert (power[:, 0] - power[:, 2])[labels == 0].mean() > 0.03


@pytest.mark.parametrize(
    ("epochs", "cause"),
    [
        (noise(["1", "2", "3"]), "10-05 names"),
        (noise(["Fp1", "Fp2", "O1"]), "near the motor cortex"),
        (noise(names=["left_hand", "tongue"]), "no model of the class 'tongue'"),
        (noise(["C3", "C4", "Oz"], ["feet", "rest"]), "the feet Cz"),
        (noise().filter(None, 5, method="iir"), "mu and beta"),
        (noise(tmin=-2.5), "0.9 s after the cue"),
    ],
)
def test_says_when_it_cannot_apply(epochs, cause):
    with pytest.raises(ValueError, match=cause):
        aug.SimulatedERD().fit(epochs)


def test_warns_of_swapped_labels_alone(recwarn):
    X, y = planted(40, 300)
    aug.SimulatedERD().fit(as_epochs(X, y))
    assert not recwarn
    with pytest.warns(UserWarning, match="contradict SimulatedERD"):
        aug.SimulatedERD().fit(as_epochs(X, 1 - y))


def test_a_later_generator_spares_an_earlier_one_its_rows(monkeypatch):
    rewrite, rows = aug.SpectralSurrogate.rewrite, []
    monkeypatch.setattr(
        aug.SpectralSurrogate, "rewrite", lambda t, b: rows.append(len(b.y)) or rewrite(t, b)
    )
    chain = aug.SpectralSurrogate(1.0), aug.SimulatedERD(0.75)
    quick_classifier(*chain, train_split=None).fit(noise())
    assert sum(rows) / 400 == pytest.approx(0.25, abs=0.07)


@pytest.mark.slow
def test_real_eeg_is_decoded_without_a_label(real_data):
    own = aug.read_trials(real_data / "bciciv2b", subjects="4", sessions="2train", resample=80)
    own = aug.Whitening().fit(own[:20]).transform(own)
    erd = aug.SimulatedERD(classes=list(SIDES), random_state=0)
    erd.fit(own[:20].get_data(), info=own.info)
    y = np.tile(SIDES, 500)
    decoder = aug.csp_lda().fit(erd.sample(y).astype(float), y)
    assert decoder.score(own[20:].get_data(), SIDES[own.events[20:, 2] - 1]) > 0.85
