"""On a device that holds real values, everything gives what it gives on the CPU."""

import io
import pickle

import numpy as np
import pytest
import torch
from braindecode import augmentation as stock
from skorch.callbacks import LRScheduler
from torch.utils.data import TensorDataset

import braindecode_aug as aug
from tests import stand_in
from tests.support import CHANNELS, as_epochs, planted, quick_classifier
from tests.transforms.test_contract import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore:.*copying from a non-meta parameter")
X, y = (torch.from_numpy(array) for array in planted(16))


def on_both(work):
    with stand_in.attached() as device:
        there = work(device)
    return there, work("cpu")


def test_the_stand_in_refuses_what_a_gpu_would():
    with stand_in.attached() as device:
        assert (X.to(device) * 2).cpu().equal(2 * X)
        with pytest.raises(RuntimeError, match="mixes"):
            X.to(device) + X
        with pytest.raises(TypeError, match="float64"):
            X.double().to(device)


@pytest.mark.slow
@pytest.mark.parametrize("cls", SETTINGS)
def test_a_transform(cls):
    def work(device):
        where = {"device": device} if "n_steps" in SETTINGS[cls] else {}
        transform = cls(probability=0.7, random_state=0, **SETTINGS[cls], **where)
        if hasattr(transform, "fit"):
            transform.fit(X, y)
        out, labels = transform(X.to(device), y.to(device))
        assert out.device.type == device
        return [part.cpu() for part in (out, *(labels if isinstance(labels, tuple) else [labels]))]

    torch.testing.assert_close(*on_both(work), atol=0.02, rtol=0.02)


def test_braindecodes_transforms_that_need_float64():
    def work(device):
        chain = [
            stock.SmoothTimeMask(1.0, 20, random_state=0),
            stock.FrequencyShift(1.0, sfreq=100, random_state=0),
            stock.FTSurrogate(1.0, random_state=0),
            stock.Mixup(0.3, random_state=0),
        ]
        ((out, (_, y_b, lam)),) = aug.TrialLoader(TensorDataset(X, y), chain, device, batch_size=16)
        return out.cpu(), y_b.cpu(), lam.cpu().float()

    torch.testing.assert_close(*on_both(work))


def test_only_cuda_gets_copies_that_do_not_wait(monkeypatch):
    asked, to = [], torch.Tensor.to
    monkeypatch.setattr(
        torch.Tensor, "to", lambda t, *a, **k: asked.append(k.get("non_blocking")) or to(t, *a, **k)
    )
    list(aug.TrialLoader(TensorDataset(X, y), [aug.CropCatTemporal()], "meta", batch_size=8))
    assert asked
    assert not any(asked)


def train(device):
    weighting = aug.DominanceWeighting(ramp=(1, 2), scorer_options={"n_epochs": 2})
    callbacks = [weighting, aug.KeepBestEpoch(), LRScheduler("StepLR", step_size=1)]
    chain = (aug.GMMAugmentation(n_components=2), aug.CropCatTemporal())
    return quick_classifier(*chain, callbacks=callbacks, max_epochs=2, device=device).fit(X, y)


def test_the_classifier_with_dominance_and_its_file(tmp_path):
    def work(device):
        trained = train(device)
        trained.save(tmp_path / f"{device}.npz")
        return trained.predict_proba(X), dict(trained.callbacks_)["DominanceWeighting"].scores_

    there, here = on_both(work)
    for found, expected in zip(there, here, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3)
    module = train("cpu").module
    loaded = aug.AugmentedEEGClassifier.load(tmp_path / "meta.npz", module=module)
    np.testing.assert_allclose(loaded.predict_proba(X), there[0], atol=1e-5)
    with stand_in.attached() as device:
        moved = aug.AugmentedEEGClassifier.load(tmp_path / "cpu.npz", module=module, device=device)
        np.testing.assert_allclose(moved.predict_proba(X), here[0], atol=1e-5)


def test_a_trained_classifier_follows_a_new_device():
    def work(device):
        classifier = quick_classifier(max_epochs=1).fit(X, y).set_params(device=device)
        assert classifier.module_.linear.weight.device.type == device
        return classifier.partial_fit(X, y).predict_proba(X)

    np.testing.assert_allclose(*on_both(work), atol=1e-4)


def test_a_pickle_keeps_device_tensors_only_where_skorch_will_move_them(monkeypatch):
    class Strict(pickle.Pickler):
        def persistent_id(self, value):
            assert not isinstance(value, stand_in.Remote)

    with stand_in.attached() as device:
        trained = train(device)
        moved = []
        monkeypatch.setattr(pickle, "dump", lambda attributes, file: moved.extend(attributes))
        Strict(io.BytesIO()).dump(trained)
    assert {"module_", "callbacks_"} <= set(moved)


@pytest.mark.slow
def test_the_adapter():
    epochs = as_epochs(X.numpy(), y.numpy(), CHANNELS)

    def work(device):
        adapter = aug.SubjectAdapter(n_networks=1, n_steps=2, device=device, random_state=0)
        return adapter.fit(epochs).calibrate(epochs[:4]).predict_proba(epochs)

    np.testing.assert_allclose(*on_both(work), atol=0.02)
