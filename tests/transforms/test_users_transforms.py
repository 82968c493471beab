"""A transform that a user writes on our base classes gets what ours have."""

import numpy as np
import pytest
import torch
from sklearn.decomposition import PCA

import braindecode_aug as aug
from tests.support import SIDES, numbered, planted, quick_classifier, quick_study, run

X, y = planted(20)


class Gain(aug.BaseTransform):
    def augment(self, batch, selected):
        gains = self.rng.uniform(0.5, 2, (len(batch.X), 1, 1))
        return batch.with_trials(batch.X * batch.send(gains), selected)


class TowardsMean(aug.LearningTransform):
    def __init__(self, probability=0.5, pull=0.3, random_state=None):
        super().__init__(probability, random_state)
        self.pull = pull

    def learn(self, X, y, subjects):
        self.means = np.array([X[y == k].mean(axis=0) for k in np.unique(y)])
        self.notes = {0: (torch.ones(2), "text", None)}

    def rewrite(self, batch):
        return batch.replace(X=batch.X.lerp_(batch.send(self.means)[batch.y], self.pull))


class SubjectMean(aug.LearningTransform):
    makes_new_trials = True

    def learn(self, X, y, subjects):
        self.means_ = np.array([X[subjects == s].mean(axis=0) for s in np.unique(subjects)])

    def rewrite(self, batch):
        return batch.replace(X=batch.send(self.means_)[batch.subjects])


class WithEstimator(TowardsMean):
    def learn(self, X, y, subjects):
        super().learn(X, y, subjects)
        self.pca_ = PCA(1).fit(X[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("transform", [Gain(), TowardsMean(), SubjectMean()], ids=repr)
def test_it_passes_the_checks_and_trains(transform):
    aug.check_transform(transform)
    chain = (transform, aug.CropCatTemporal())
    weighting = aug.DominanceWeighting(np.ones(20), ramp=None)
    a, b = (quick_classifier(*chain, callbacks=[weighting]).fit(X, SIDES[y]) for _ in range(2))
    np.testing.assert_array_equal(a.predict_proba(X), b.predict_proba(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("augment", "complaint"),
    [
        (lambda self, batch, rows: batch.replace(X=2 * batch.X), "changed at probability 0"),
        (lambda self, batch, rows: batch.with_trials(batch.X + 1, rows), "Volts and microvolts"),
        (lambda self, batch, rows: batch.with_trials(batch.X * torch.rand(()), rows), "self.rng"),
        (lambda self, batch, rows: batch.with_trials(batch.X.neg_(), rows), "input untouched"),
        (lambda self, batch, rows: aug.Batch(batch.X.clone(), batch.y), "batch.replace"),
        (
            lambda self, batch, rows: batch.with_trials(batch.X / batch.X.max().item(), rows),
            "device",
        ),
        (lambda self, batch, rows: batch.X, "must return a Batch"),
    ],
)
def test_the_checks_name_a_broken_promise(augment, complaint):
    with pytest.raises(AssertionError, match=complaint):
        aug.check_transform(type("Broken", (aug.BaseTransform,), {"augment": augment})())


@pytest.mark.slow
def test_it_learns_each_subject_from_the_training_part_alone():
    def split(dataset, y):
        return dataset.take([0, 1, 2, 3, 6, 7]), dataset.take([4, 5])

    subjects = ["zoe"] * 4 + ["ann"] * 2 + ["bo"] * 2
    classifier = quick_classifier(
        SubjectMean(1.0), train_split=split, iterator_train__shuffle=False
    )
    classifier.fit(numbered(8), y[:8], subjects=subjects)
    trials = classifier.get_dataset(numbered(8), y[:8])
    (made,) = classifier.transforms_
    assert made.subjects_.tolist() == ["bo", "zoe"]
    batch = aug.Batch(trials.X[:2], trials.y[:2], subjects=torch.tensor([2, 1]))
    named = batch.replace(subject_names=np.array(["ann", "bo", "zoe"]))
    assert made.augment(named, np.ones(2, bool)).X[:, 0, 0].tolist() == pytest.approx([2.5, 7.5])


def test_what_it_learned_is_saved_or_the_way_is_named(tmp_path):
    TowardsMean(pull=0.9).fit(X, y).save(tmp_path / "t.npz")
    loaded = TowardsMean.load(tmp_path / "t.npz")
    assert (loaded.pull, loaded.notes[0][1:]) == (0.9, ("text", None))
    with pytest.raises(TypeError, match="Give WithEstimator a get_state"):
        WithEstimator().fit(X, y).save(tmp_path / "t.npz")


@pytest.mark.slow
def test_it_runs_in_the_benchmark_whether_or_not_it_can_be_saved(tmp_path):
    # The name of the class is a part of the seed.
    own = {"plain": TowardsMean, "unsaveable": type("TowardsMean", (WithEstimator,), {})}
    study = quick_study(models="power,csp-lda", augmentations="plain,unsaveable")
    ece = run(study, tmp_path, transforms=own).scores.groupby("augmentation")["ece"].agg(list)
    assert len(ece["plain"]) == 4
    assert ece["plain"] == ece["unsaveable"]


def test_a_setting_that_is_not_stored_is_named():
    class Forgetful(Gain):
        def __init__(self, size=1):
            super().__init__()

    with pytest.raises(TypeError, match="must store its argument as self.size"):
        repr(Forgetful())
