import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from braindecode.augmentation import SignFlip
from torch import nn

import braindecode_aug as aug
from braindecode_aug import viz
from braindecode_aug.datasets import simulate_epochs
from braindecode_aug.models import MShallowConvNet
from tests.support import as_epochs, planted, quick_classifier

X, y = planted(20, 200)
epochs = as_epochs(X, y)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return " | ".join(text.get_text() for text in figure.findobj(plt.Text))


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform",
    [aug.GMMAugmentation(), [aug.CropCatSpatial(), SignFlip(0.5)]],
    ids=["gmm", "chain"],
)
def test_the_overview_names_units_and_channels_and_leaves_the_transform_alone(transform):
    trials = simulate_epochs(n_trials=12, duration=2) if isinstance(transform, list) else epochs
    shown = texts(viz.plot_augmentation(trials, transform))
    for text in (
        "C3 (µV)",
        "Frequency (Hz)",
        "Covariance (µV²)",
        "Alpha 8–13 Hz",
        "Augmented left_hand",
    ):
        assert text in shown
    assert not hasattr(transform, "classes_")


def test_waveforms_are_in_microvolts_whichever_unit_came_and_show_a_changed_trial():
    changed = X.copy()
    changed[3] *= -1
    real, augmented = viz.plot_waveforms(epochs, changed, channels=["c4"]).axes[0].lines
    np.testing.assert_allclose(real.get_ydata(), X[3, 2], rtol=1e-5)
    np.testing.assert_allclose(augmented.get_ydata(), -X[3, 2], rtol=1e-5)


def test_the_spectrum_of_white_noise_has_its_known_level():
    real, augmented = viz.plot_spectra(X, 2 * X, sfreq=100).axes[1].lines
    assert np.median(real.get_ydata()) == pytest.approx(10 * np.log10(1 / 50), abs=0.5)
    np.testing.assert_allclose(augmented.get_ydata() - real.get_ydata(), 6.02, atol=0.01)


@pytest.mark.parametrize(
    ("plot", "step"),
    [(viz.plot_spectrograms, 1), (viz.plot_covariances, 1), (viz.plot_topomaps, 4)],
)
def test_real_and_augmented_share_a_scale(plot, step):
    axes = plot(epochs, 3 * X).axes
    real, augmented = ([*axes[i].collections, *axes[i].images][-1] for i in (0, step))
    assert real.get_clim() == augmented.get_clim()
    assert augmented.get_array().max() > real.get_array().max()


@pytest.mark.slow
def test_without_positions_the_maps_are_left_out_with_a_message():
    with pytest.warns(UserWarning, match="no positions"):
        assert "Scalp maps are left out" in texts(
            viz.plot_augmentation(X, aug.TimeMask(), y, sfreq=100)
        )
    with pytest.warns(UserWarning, match="no positions"):
        assert "Duration (samples)" in texts(viz.plot_microstates(aug.GMMAugmentation().fit(X, y)))
    assert len(viz.plot_microstates(aug.GMMAugmentation(n_components=4).fit(epochs)).axes) == 2 * (
        4 + 1 + 3
    )


def test_tsne_draws_every_trial_and_separates_planted_classes():
    left, _, right, _ = (c.get_offsets() for c in viz.plot_tsne(X, -X, y, y).axes[0].collections)
    assert len(left) == len(right) == 10
    assert np.linalg.norm(left.mean(axis=0) - right.mean(axis=0)) > 2 * left.std(axis=0).max()


@pytest.mark.parametrize("shape", [(2, 1, -1), (2, -1, 1)], ids=["time last", "time first"])
def test_grad_cam_points_at_the_stretch_that_carries_a_class(shape):
    class Power(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm = nn.BatchNorm2d(2)

        def forward(self, x):
            return self.norm(x[:, ::2].square().reshape(len(x), *shape)).mean(dim=(2, 3))

    trial = torch.zeros(3, 200).index_fill(0, torch.tensor([0]), 1.0)
    mixed = trial.clone()
    mixed[:, 50:80] = trial.flip(0)[:, 50:80]
    first, second = viz.plot_grad_cam(Power(), trial, mixed, sfreq=100).axes[-1].lines
    assert np.flatnonzero(second.get_ydata() > 0.5).tolist() == list(range(50, 80))
    assert first.get_ydata()[50:80].max() == 0


@pytest.mark.slow
def test_grad_cam_takes_a_classifier_and_names_its_classes():
    classifier = quick_classifier(module="ShallowFBCSPNet", max_epochs=1).fit(epochs)
    assert "right_hand, probability" in texts(viz.plot_grad_cam(classifier, X[0], X[1]))


def test_grad_cam_marks_only_what_was_pasted_whatever_the_precision():
    trial = np.random.default_rng(0).standard_normal((3, 200))
    mixed = trial.astype(np.float32)
    mixed[:, 50:80] = 0
    figure = viz.plot_grad_cam(MShallowConvNet(3, 2, 200), trial, mixed, sfreq=100)
    assert np.flatnonzero(np.isfinite(figure.axes[0].lines[1].get_ydata())).tolist() == list(
        range(50, 80)
    )


def test_reliability_by_hand():
    probabilities = np.array([[0.95, 0.05], [0.95, 0.05], [0.35, 0.65]])
    curve = viz.plot_reliability(["a", "b", "b"], probabilities).axes[0].lines[1]
    np.testing.assert_allclose(curve.get_xydata(), [[0.65, 1], [0.95, 0.5]])


def test_dominance_shows_the_lowest_trials_beside_typical_ones():
    scores = np.linspace(0.1, 0.9, 20)[::-1]
    shown = texts(viz.plot_dominance(epochs, ["$a", "$\\b$"] * 10, scores, n_shown=2))
    for text in ("Low: trial 19", "Low: trial 18", "Typical: trial 9", "µV apart"):
        assert text in shown


@pytest.mark.parametrize(
    ("plot", "n_axes"),
    [
        (lambda X, axes: viz.plot_tsne(X, 2 * X, axes=axes[0]), 1),
        (lambda X, axes: viz.plot_waveforms(X, -X, channels=["ch 0"], sfreq=50, axes=axes[0]), 1),
        (lambda X, axes: viz.plot_spectra(X, -X, channels=["ch 0"], sfreq=50, axes=axes[0]), 1),
        (lambda X, axes: viz.plot_reliability([0, 1], np.eye(2), axes=axes[0]), 1),
        (lambda X, axes: viz.plot_covariances(X, 2 * X, axes=axes), 2),
        (lambda X, axes: viz.plot_spectrograms(X, 2 * X, sfreq=50, axes=axes), 2),
    ],
)
def test_a_plot_draws_into_the_users_axes(plot, n_axes):
    figure, axes = plt.subplots(1, 2)
    before = plt.get_fignums()
    assert plot(np.random.default_rng(0).standard_normal((8, 3, 100)), axes) is figure
    assert sum(one.has_data() for one in axes) == n_axes
    assert plt.get_fignums() == before


def test_class_means_show_each_classes_mean_real_beside_generated():
    figure = viz.plot_class_means(epochs, 2 * X[:8], y_augmented=np.tile(list(epochs.event_id), 4))
    real, made = figure.axes[5].lines
    np.testing.assert_allclose(real.get_ydata(), X[1::2, 2].mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(made.get_ydata(), 2 * X[1:8:2, 2].mean(axis=0), atol=1e-5)
    assert "right_hand: 10 real, 4 augmented" in texts(figure)
    with pytest.raises(ValueError, match="needs labels"):
        viz.plot_class_means(X, X, sfreq=100)
