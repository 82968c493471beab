"""A setting takes effect, or is refused."""

import pytest
import torch
from braindecode.models import EEGNet
from sklearn.base import clone

import braindecode_aug as aug
from tests.support import LogPower, make_spy, planted, quick_classifier

X, y = planted(20)


def assign(net, **settings):
    for name, value in settings.items():
        setattr(net, name, value)
    return net


@pytest.fixture(
    params=[aug.AugmentedEEGClassifier.set_params, assign], ids=["set_params", "assigned"]
)
def changed(request):
    def changed(**settings):
        return request.param(quick_classifier(max_epochs=1).fit(X, y), **settings).partial_fit(X, y)

    return changed


def test_a_change_after_fit_takes_effect(changed):
    spy, seen = make_spy()
    changed(transforms=spy)
    assert len(seen) == 16
    assert changed(callbacks=[aug.KeepBestEpoch()]).callbacks[0].best_epoch_ == 2
    assert changed(iterator_train__batch_size=4).history[-1, "train_batch_count"] == 4
    assert changed(random_state=5).seed_ == 5
    assert changed(lr=0.5).optimizer_.param_groups[0]["lr"] == 0.5
    assert type(changed(optimizer=torch.optim.SGD).optimizer_) is torch.optim.SGD
    assert changed(criterion__label_smoothing=0.2).criterion_.label_smoothing == 0.2
    decayed = changed(optimizer__weight_decay=0.3)
    for net in (decayed, clone(decayed).fit(X, y)):
        assert net.optimizer_.param_groups[0]["weight_decay"] == 0.3


@pytest.mark.parametrize("setting", [{"crop_size": 50}, {"cropped": True}, {"classes": [0, 1, 2]}])
def test_one_that_needs_a_new_network_is_refused(changed, setting):
    with pytest.raises(ValueError, match="Call fit to start again"):
        changed(**setting)


def test_a_transform_changed_in_place_is_copied_again_and_an_unchanged_one_is_kept():
    mask = aug.TimeMask()
    net = quick_classifier(mask, max_epochs=1).fit(X, y)
    (used,) = net.transforms_
    assert net.partial_fit(X, y).transforms_[0] is used
    mask.set_params(ratio=0.4)
    assert net.partial_fit(X, y).transforms_[0].ratio == 0.4


def test_a_setting_beside_an_instance_keeps_its_other_settings_and_its_weights():
    model = EEGNet(3, 2, 100, F1=4, kernel_length=32)
    criterion = torch.nn.CrossEntropyLoss(torch.tensor([1.0, 2.0]))
    net = quick_classifier(
        module=model, module__drop_prob=0.1, criterion=criterion, criterion__label_smoothing=0.1
    ).initialize()
    assert (net.module_.F1, net.module_.kernel_length, net.module_.drop_1.p) == (4, 32, 0.1)
    assert net.module_.conv_temporal.weight.equal(model.conv_temporal.weight)
    assert (net.criterion_.weight.tolist(), net.criterion_.label_smoothing) == ([1, 2], 0.1)
    with pytest.warns(UserWarning, match="starts from new weights"):
        quick_classifier(module=model, module__kernel_length=8).initialize()


def test_or_is_refused_where_those_cannot_be_told():
    class Forgetful(LogPower):
        def __init__(self, width=1, depth=1):
            super().__init__()

    altered = EEGNet(3, 2, 100)
    altered.elu_1 = torch.nn.Tanh()
    with pytest.raises(ValueError, match="instance of Forgetful, whose depth it would reset"):
        quick_classifier(module=Forgetful(), module__width=2).fit(X, y)
    with pytest.raises(ValueError, match="changed after it was built"):
        quick_classifier(module=altered, module__drop_prob=0.1).fit(X, y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dataset__length": 4}, "dataset=… has no effect"),
        ({"n_augmentation": 2, "iterator_train": torch.utils.data.DataLoader}, "default iterator"),
        ({"iterator_train__collate_fn": list}, "collate_fn cannot be set"),
    ],
)
def test_one_that_would_be_ignored_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        quick_classifier(**settings).fit(X, y)


@pytest.mark.parametrize(("n_steps", "n_trials"), [(23, 6), (23, 200), (4, 40)])
def test_n_steps_is_that_many_full_batches_whatever_the_number_of_trials(n_steps, n_trials):
    classifier = quick_classifier(n_steps=n_steps, train_split=None).fit(*planted(n_trials))
    classifier.partial_fit(*planted(n_trials))
    sizes = [
        batch["train_batch_size"] for epoch in classifier.history for batch in epoch["batches"]
    ]
    assert (sizes, len(classifier.history)) == ([16] * 2 * n_steps, 2 * min(n_steps, 10))
