import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from braindecode import augmentation as stock
from braindecode.datasets import create_from_X_y
from braindecode.models import ShallowFBCSPNet
from moabb.analysis.results import get_digest
from moabb.evaluations import (
    CrossSessionEvaluation,
    CrossSubjectEvaluation,
    WithinSessionEvaluation,
)
from moabb.paradigms import LeftRightImagery
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metadata_routing import get_routing_for_object
from skorch.callbacks import EpochScoring
from skorch.helper import predefined_split
from torch.utils.data import TensorDataset

import braindecode_aug as aug
from braindecode_aug.datasets import SimulatedMotorImagery
from braindecode_aug.models import MShallowConvNet
from tests.support import (
    CHANNELS,
    SIDES,
    LogPower,
    as_epochs,
    make_spy,
    numbered,
    planted,
    quick_classifier,
)

X, y = planted()
X_new, y_new = planted(seed=1)


def rows_in(seen):
    return {int(value) - 1 for trial in seen for value in np.unique(trial)}


@pytest.mark.slow
@pytest.mark.parametrize("classes", [SIDES, np.array([7, 3]), np.array([True, False])])
def test_predicts_and_scores_the_users_own_labels(classes):
    scoring = [
        "accuracy",
        EpochScoring("roc_auc", False),
        EpochScoring("accuracy", name="uncached", use_caching=False),
    ]
    classifier = quick_classifier(aug.CropCatTemporal(), callbacks=scoring).fit(X, classes[y])
    assert classifier.predict(X_new).tolist() == classes[y_new].tolist()
    assert classifier.classes_.tolist() == sorted(classes.tolist())
    np.testing.assert_allclose(classifier.predict_proba(X).sum(axis=1), 1, rtol=1e-5)
    for name in ("valid_acc", "train_accuracy", "roc_auc", "uncached"):
        assert classifier.history[-1, name] == 1


@pytest.mark.parametrize(
    "module",
    ["ShallowFBCSPNet", "MShallowConvNet", ShallowFBCSPNet, MShallowConvNet(3, 2, 100)],
    ids=["stock name", "our name", "class", "instance"],
)
def test_takes_a_model_by_name_class_or_instance_and_refits_alike(module):
    classifier = quick_classifier(aug.CropCatTemporal(), module=module, max_epochs=2, lr=1e-2)
    first = classifier.fit(X, y).predict_proba(X_new)
    np.testing.assert_array_equal(classifier.fit(X, y).predict_proba(X_new), first)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(classifier)).predict_proba(X_new), first
    )


def test_refits_on_another_shape():
    classifier = quick_classifier(module="MShallowConvNet", max_epochs=1).fit(X, y)
    assert classifier.fit(X[:, :2, :80], np.arange(40) % 4).predict_proba(X[:, :2, :80]).shape == (
        40,
        4,
    )


def test_every_container_and_both_units_give_the_same_model():
    expected = quick_classifier().fit(X, y).predict_proba(X_new)
    windows = create_from_X_y(X, y, drop_last_window=False, sfreq=100, ch_names=CHANNELS)
    tensors = torch.from_numpy(X), torch.from_numpy(y)
    for given in (
        [as_epochs(X, y)],
        [X * 1e-6, pd.Series(SIDES[y])],
        tensors,
        [windows],
        [TensorDataset(*tensors)],
    ):
        classifier = quick_classifier().fit(*given)
        for new in (X_new, X_new * 1e-6, as_epochs(X_new, y_new)):
            np.testing.assert_allclose(classifier.predict_proba(new), expected, atol=1e-4)


def test_channels_are_matched_by_name():
    classifier = quick_classifier().fit(as_epochs(X, y))
    assert classifier.score(as_epochs(X_new[:, ::-1], y_new, ["c4", "CZ", "C3"]), SIDES[y_new]) == 1
    with pytest.raises(ValueError, match="Missing: Cz. Not seen at fit: Pz"):
        classifier.predict(as_epochs(X_new, y_new, ["C3", "Pz", "C4"]))
    with pytest.raises(ValueError, match="2 channels, but fit saw 3"):
        classifier.predict(X_new[:, :2])


@pytest.mark.parametrize("drop_last", [False, True])
def test_trains_on_fewer_trials_than_a_batch(drop_last):
    classifier = quick_classifier(
        batch_size=64, train_split=None, iterator_train__drop_last=drop_last, max_epochs=30
    )
    assert classifier.fit(X[:6], y[:6]).score(X_new, y_new) == 1


def test_seeding_leaves_global_state_and_the_users_transforms_alone():
    transforms = [stock.GaussianNoise(0.5), aug.CropCatTemporal()]

    def state():
        return pickle.dumps((np.random.get_state(), torch.get_rng_state().numpy(), transforms))

    before = state()
    a, b, c = (
        quick_classifier(*transforms, random_state=s).fit(X, y).predict_proba(X) for s in (0, 0, 1)
    )
    assert state() == before
    assert (a == b).all()
    assert (a != c).any()


def test_no_validation_or_test_trial_reaches_a_transform():
    spy, seen = make_spy()

    def split(dataset, y):
        return torch.utils.data.Subset(dataset, range(5, 20)), torch.utils.data.Subset(
            dataset, range(5)
        )

    trials = numbered(30)
    quick_classifier(spy, train_split=split, callbacks=["accuracy"]).fit(
        trials[:20], y[:20]
    ).predict(trials[20:])
    assert rows_in(seen) == set(range(5, 20))


def test_a_predefined_validation_set_is_read_like_the_training_set():
    valid = TensorDataset(torch.from_numpy(X_new * 1e-6), torch.from_numpy(y_new + 5))
    assert (
        quick_classifier(train_split=predefined_split(valid)).fit(X, y + 5).history[-1, "valid_acc"]
        == 1
    )


def test_given_subjects_cropcat_and_recombination_stay_within_one():
    spy, seen = make_spy()
    transforms = aug.SegmentRecombination(), aug.CropCatTemporal(max_ratio=0.5), spy
    subjects = np.repeat(["ann", "bo"], 20)
    quick_classifier(*transforms).fit(numbered(40), y, subjects=subjects)
    assert max(len(rows_in([trial])) for trial in seen) > 1
    assert all(len(set(subjects[list(rows_in([trial]))])) == 1 for trial in seen)


def test_reflection_takes_names_and_sides_from_the_epochs():
    classifier = quick_classifier(aug.ChannelReflection(probability=1.0)).fit(as_epochs(X, y))
    assert classifier.score(X_new, SIDES[y_new]) == 1
    with pytest.raises(ValueError, match="would produce the label 'left_hand'"):
        classifier.fit(as_epochs(X, y, names=["feet", "right_hand"]))


def test_stock_transforms_may_follow_a_mixer():
    classifier = quick_classifier(aug.CropCatTemporal(), stock.SignFlip(0.5), n_augmentation=1)
    assert classifier.fit(X, y).score(X_new, y_new) == 1


def test_cross_validation_of_a_pipeline_epochs_and_a_dataset():
    classifier = quick_classifier(aug.CropCatTemporal())
    assert cross_val_score(classifier, as_epochs(X, y), SIDES[y], cv=2).min() > 0.9
    windows = create_from_X_y(X, y, False, 100, CHANNELS)
    assert cross_val_score(classifier, windows, y, cv=2).min() > 0.9
    pipeline = make_pipeline(FunctionTransformer(np.negative), classifier)
    assert cross_val_score(pipeline, X, y, cv=2, scoring="roc_auc").min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "key", ["transforms__0__ratio", "transforms__timemask__ratio", "transforms__ratio"]
)
def test_grid_search_over_a_transforms_setting(key):
    mask = aug.TimeMask(probability=1.0)
    search = GridSearchCV(
        quick_classifier(mask, aug.CropCatTemporal()), {key: [1.0, 0.05]}, cv=2
    ).fit(X, y)
    assert search.best_estimator_.transforms_[0].ratio == 0.05
    assert mask.ratio == 0.1


def test_a_lone_transform_can_be_set_and_cloned():
    classifier = clone(quick_classifier().set_params(transforms=aug.TimeMask(ratio=0.3)))
    assert classifier.fit(X, y).transforms_[0].ratio == 0.3


def test_moabbs_cache_tells_settings_apart():
    variants = [
        aug.TimeMask(ratio=0.1),
        aug.TimeMask(ratio=0.2),
        stock.Mixup(0.1),
        stock.Mixup(0.2),
    ]
    assert len({get_digest(make_pipeline(quick_classifier(t))) for t in variants}) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "evaluation", [WithinSessionEvaluation, CrossSessionEvaluation, CrossSubjectEvaluation]
)
def test_moabbs_evaluations(evaluation, downloads):
    dataset = SimulatedMotorImagery(2, n_trials=20, duration=1.0)
    classifier = quick_classifier(aug.CropCatTemporal(), max_epochs=1)
    results = evaluation(LeftRightImagery(), [dataset], hdf5_path=str(downloads)).process(
        {"ours": make_pipeline(classifier)}
    )
    assert len(results) == 4
    assert results["score"].between(0, 1).all()


def test_scikit_learn_routes_subjects_to_fit():
    assert get_routing_for_object(quick_classifier()).consumes("fit", ["subjects"]) == {"subjects"}


def test_the_best_epoch_is_the_one_with_the_lowest_validation_loss():
    valid = TensorDataset(torch.from_numpy(X_new), torch.from_numpy(1 - y_new))
    best = aug.KeepBestEpoch(after=2)
    classifier = quick_classifier(callbacks=[best], train_split=predefined_split(valid)).fit(X, y)
    losses = classifier.history[:, "valid_loss"]
    kept = -np.log(classifier.predict_proba(X_new)[np.arange(40), 1 - y_new]).mean()
    assert best.best_epoch_ == 3 + np.argmin(losses[2:]) < 10
    assert kept == pytest.approx(min(losses[2:]), rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"module": "ShalowFBCSPNet"}, "Did you mean 'ShallowFBCSPNet'"),
        ({"transforms": [aug.CropCatTemporal]}, "transform objects"),
        ({"transforms": [aug.CropCatTemporal(), stock.Mixup(0.2)]}, "Remove one"),
        (
            {"transforms": aug.CropCatTemporal(), "criterion": torch.nn.CrossEntropyLoss},
            "mixed labels",
        ),
        ({"iterator_train__transforms": [aug.TimeMask()]}, "Pass transforms="),
        ({"device": "cuda:99"}, "'cuda:99' is not available"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aug.AugmentedEEGClassifier(**{"module": LogPower, **settings}).fit(X, y)


def test_bad_data_is_named():
    broken = X.copy()
    broken[17, 0, 3] = np.inf
    with pytest.raises(
        ValueError, match="infinity in 1 of 40 trials, first in trial 17, channel C3"
    ):
        quick_classifier().fit(as_epochs(broken, y))
    with pytest.raises(ValueError, match="needs 2 classes"):
        quick_classifier().fit(X, 0 * y)
    with pytest.raises(ValueError, match="train_split=None"):
        quick_classifier().fit(X[:4], y[:4])
    with pytest.raises(ValueError, match="whole numbers or strings"):
        quick_classifier().fit(X, y / 2)
    with pytest.raises(NotFittedError):
        quick_classifier().predict(X)
    with pytest.raises(FloatingPointError, match="loss became nan"):
        quick_classifier().fit(X * 1e30, y)
