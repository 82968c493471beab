import numpy as np
import pytest
import torch
from braindecode import EEGClassifier
from braindecode import augmentation as stock
from sklearn.model_selection import cross_val_score
from skorch.callbacks import Callback, Checkpoint, LoadInitState

import braindecode_aug as aug
from braindecode_aug import DominanceWeighting
from braindecode_aug.benchmark import Study
from braindecode_aug.benchmark.catalog import choose_augmentations
from tests.support import LogPower, numbered, planted, quick_classifier

X, y = planted()
SCORES = np.linspace(0.05, 0.95, 40)
WIRING = {"iterator_train": aug.TrialLoader, "criterion": aug.MixedCrossEntropyLoss}


class Audit(Callback):
    """Checks each weight against the samples, which tell from which trials they came."""

    n_trials = 0

    def on_batch_begin(self, net, batch, training, **kwargs):
        trials, target = batch
        if not training:
            assert isinstance(target, torch.Tensor)
            return
        progress = min(1, (len(net.history) - 1) / 2)
        weights = SCORES + progress * (1 - SCORES)
        sources = trials.flatten(1).round().long().numpy() - 1
        for label in (0, 1):
            expected = (weights[sources] * (y[sources] == label)).mean(axis=1)
            given = target[2][:, 0] * (target[0] == label) + target[2][:, 1] * (target[1] == label)
            np.testing.assert_allclose(given, expected, atol=1e-6)
        self.n_trials += len(trials)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"iterator_train__shuffle": False, "train_split": None},
        {"iterator_train__drop_last": True, "batch_size": 12},
        {"iterator_train__num_workers": 2, "transforms": [aug.CropCatTemporal()]},
        {"iterator_train__num_workers": 1, "iterator_train__persistent_workers": True},
        {"crop_size": 20, "crop_stride": 10},
        {
            "transforms": [aug.CropCatTemporal(0.7, 0.5), stock.TimeReverse(0.5)],
            "n_augmentation": 2,
        },
        {"transforms": [aug.CropCatSpatial()]},
        {"transforms": [aug.SegmentRecombination(n_segments=3)]},
    ],
    ids=lambda settings: "-".join(settings) or "defaults",
)
def test_a_weight_never_attaches_to_the_wrong_trial(settings):
    audit, weighting = Audit(), DominanceWeighting(SCORES, 0, (1, 3))
    quick_classifier(callbacks=[weighting, audit], max_epochs=3).set_params(**settings).fit(
        numbered(40), y
    )
    assert audit.n_trials >= 72
    assert weighting.scores_.tolist() == SCORES[weighting.rows_].tolist()


def test_mixup_partners_carry_their_own_weights():
    loader = aug.TrialLoader(
        torch.utils.data.TensorDataset(numbered(40), torch.arange(40)),
        stock.Mixup(1.0),
        batch_size=40,
        weighting=DominanceWeighting(SCORES, 0, None),
    )
    _, (y_a, y_b, factors) = next(iter(loader))
    np.testing.assert_allclose(
        factors[:, 0].numpy() / SCORES[y_a] + factors[:, 1].numpy() / SCORES[y_b], 1, rtol=1e-5
    )


def test_the_stock_classifier_works_once_wired_and_else_says_what_to_set():
    def fit(**wiring):
        callbacks = [DominanceWeighting(SCORES, 0, (1, 3)), Audit()]
        settings = {"callbacks": callbacks, "max_epochs": 3, "batch_size": 8, "verbose": 0}
        return EEGClassifier(LogPower(), **settings, **wiring).fit(numbered(40).numpy(), y)

    assert (
        fit(**WIRING, iterator_train__transforms=aug.CropCatTemporal()).callbacks[1].n_trials == 96
    )
    for wiring in ({}, *({key: value} for key, value in WIRING.items())):
        with pytest.raises(
            ValueError, match="iterator_train=.*TrialLoader and criterion=.*MixedCross"
        ):
            fit(**wiring)


def test_a_transform_that_hides_its_sources_is_refused():
    classifier = quick_classifier(
        stock.SegmentationReconstruction(1.0), callbacks=[DominanceWeighting(SCORES, ramp=None)]
    )
    with pytest.raises(ValueError, match="Use SegmentRecombination"):
        classifier.fit(X, y)


def test_the_scorer_sees_the_training_part_only_and_once():
    calls = []

    def scorer(trials, labels):
        calls.append((trials[:, 0, 0].astype(int) - 1, labels))
        return np.full(len(labels), 0.5)

    weighting = DominanceWeighting(scorer, ramp=None)
    quick_classifier(callbacks=[weighting]).fit(numbered(40), y + 5).partial_fit(
        numbered(40), y + 5
    )
    ((rows, labels),) = calls
    assert len(rows) == 32
    assert (rows.tolist(), labels.tolist()) == (weighting.rows_.tolist(), (y[rows] + 5).tolist())


@pytest.mark.filterwarnings("ignore:ramp ends")
def test_partial_fit_and_a_checkpoint_continue_the_ramp(tmp_path):
    def classifier(*callbacks):
        return quick_classifier(
            callbacks=[DominanceWeighting(np.full(40, 0.2), 0, (2, 6)), *callbacks], max_epochs=4
        )

    expected = pytest.approx([0.2, 0.2, 0.4, 0.6, 0.8, 1, 1, 1])
    assert classifier().fit(X, y).partial_fit(X, y).history[:, "mean_weight"] == expected
    checkpoint = Checkpoint(monitor=None, dirname=tmp_path)
    classifier(checkpoint).fit(X, y)
    assert classifier(LoadInitState(checkpoint)).fit(X, y).history[:, "mean_weight"] == expected


@pytest.mark.slow
@pytest.mark.parametrize("scorer", ["autoencoder", "covariance"])
def test_with_all_weights_one_training_equals_plain_training(scorer):
    weighting = DominanceWeighting(scorer, 1.0, (1, 2), scorer_options={"n_epochs": 2})
    plain, weighted = (
        quick_classifier(
            aug.CropCatTemporal(), module="MShallowConvNet", lr=1e-3, callbacks=callbacks
        ).fit(X, y)
        for callbacks in ([], [weighting])
    )
    np.testing.assert_allclose(weighted.predict_proba(X), plain.predict_proba(X), atol=1e-6)


def test_trials_of_weight_zero_teach_nothing():
    lying = np.arange(40) >= 12
    classifier = quick_classifier(train_split=None, max_epochs=20)
    assert classifier.fit(X, y ^ lying).score(X, y) < 0.2
    classifier.set_params(callbacks=[DominanceWeighting(1.0 - lying, 0, None)])
    assert classifier.fit(X, y ^ lying).score(X, y) == 1


@pytest.mark.slow
def test_a_ramp_beyond_max_epochs_warns_and_cross_validation_works():
    with pytest.warns(UserWarning, match="ramp ends at epoch 150, but max_epochs is 10"):
        assert (
            cross_val_score(
                quick_classifier(callbacks=[DominanceWeighting("covariance")]), X, y, cv=2
            ).min()
            > 0.9
        )


def test_the_setting_for_wrong_labels_is_the_same_in_python_and_in_a_study():
    (named,) = choose_augmentations(Study(augmentations="wrong-labels"), {})
    in_study, in_python = named.dominance(), DominanceWeighting.for_wrong_labels()
    assert (in_study.scorer, in_study.dominant_fraction, in_study.ramp(100)) == (
        "covariance",
        0.5,
        None,
    )
    assert (in_python.scorer, in_python.dominant_fraction, in_python.ramp) == (
        "covariance",
        0.5,
        None,
    )
