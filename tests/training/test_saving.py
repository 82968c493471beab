"""A trained classifier predicts the same however it was stored."""

import io
import json
import pickle
import warnings

import braindecode.models
import numpy as np
import pytest
import torch
from braindecode.training import CroppedLoss
from sklearn.base import clone
from skorch.callbacks import Checkpoint, LoadInitState, LRScheduler

import braindecode_aug as aug
from braindecode_aug import AugmentedEEGClassifier
from braindecode_aug.models import MShallowConvNet
from tests.support import SIDES, LogPower, as_epochs, planted, quick_classifier

X, y = planted(20, 250)
EPOCHS, REVERSED = as_epochs(X, y), as_epochs(X[:, ::-1], y, ["C4", "Cz", "C3"])


def dense():
    model = braindecode.models.ShallowFBCSPNet(3, 2, 250, final_conv_length=2)
    model.to_dense_prediction_model()
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"module": "EEGNet", "module__F1": 4, "module__activation": torch.nn.GELU},
        {"module": braindecode.models.EEGNet(3, 2, 250, kernel_length=9)},
        {"module": MShallowConvNet(3, 2, 250, drop_prob=0.1, linear_max_norm=0.1)},
        {"module": "EEGLSTM", "crop_size": 100, "random_state": np.random.default_rng(0)},
        {"module": "EEGLSTM", "criterion": lambda: lambda *pair: torch.nn.NLLLoss()(*pair)},
        {
            "module": dense(),
            "cropped": True,
            "criterion": CroppedLoss,
            "criterion__loss_function": torch.nn.functional.cross_entropy,
        },
    ],
    ids=["name", "stock instance", "our instance", "crops", "own loss", "dense"],
)
def test_a_loaded_classifier_predicts_exactly_as_the_saved_one(settings, tmp_path):
    saved = quick_classifier(aug.TimeMask(), max_epochs=1, lr=0.01, **settings).fit(EPOCHS, y + 1)
    saved.save(tmp_path / "net.npz")
    loaded = AugmentedEEGClassifier.load(tmp_path / "net.npz")
    np.testing.assert_array_equal(loaded.predict_proba(REVERSED), saved.predict_proba(EPOCHS))
    np.testing.assert_array_equal(loaded.predict(X), saved.predict(X))
    assert loaded.classes_.tolist() == [1, 2]


def test_training_goes_on_after_loading_as_it_would_have(tmp_path):
    callbacks = [LRScheduler("StepLR", step_size=1)]
    saved = quick_classifier(module="EEGLSTM", max_epochs=2, callbacks=callbacks).fit(X, SIDES[y])
    saved.save(tmp_path / "net.npz")
    loaded = AugmentedEEGClassifier.load(tmp_path / "net.npz")
    a, b = (net.partial_fit(X, SIDES[y]).predict_proba(X) for net in (saved, loaded))
    np.testing.assert_allclose(a, b, atol=1e-6)
    slower = AugmentedEEGClassifier.load(tmp_path / "net.npz", lr=1e-5)
    assert slower.optimizer_.param_groups[0]["lr"] == 1e-5


class Scaled(LogPower):
    def __init__(self, gain=1.0):
        super().__init__()
        self.gain = gain

    def forward(self, x):
        return self.gain * super().forward(x)


def test_what_is_the_users_own_code_is_asked_for(tmp_path):
    path = tmp_path / "net.npz"
    saved = quick_classifier(lambda X, y: (X, y), module=Scaled(2.0)).fit(X, y)
    saved.save(path)
    with pytest.raises(ValueError, match=r"load\(path, module=…\)"):
        AugmentedEEGClassifier.load(path)
    with pytest.raises(ValueError, match="other outputs than the saved one"):
        AugmentedEEGClassifier.load(path, module=Scaled)
    loaded = AugmentedEEGClassifier.load(path, module=Scaled(2.0))
    np.testing.assert_array_equal(loaded.predict_proba(X), saved.predict_proba(X))
    with pytest.raises(ValueError, match="could not hold its transforms"):
        loaded.partial_fit(X, y)
    assert len(loaded.set_params(transforms=None).partial_fit(X, y).history) == 20


def test_an_altered_network_is_asked_for_and_a_file_cannot_name_other_code(tmp_path):
    path, model = tmp_path / "net.npz", MShallowConvNet(3, 2, 250)
    model.pool_nonlin = torch.nn.Tanh()
    quick_classifier(module=model, max_epochs=1).fit(X, y).save(path)
    with pytest.raises(ValueError, match="your own module"):
        AugmentedEEGClassifier.load(path)
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].item())
    header["settings"]["lr"] = {"code": ["os.getcwd", {"dict": []}]}
    np.savez(path, **{**arrays, "header": json.dumps(header)})
    with pytest.raises(ValueError, match="names 'os.getcwd'"):
        AugmentedEEGClassifier.load(path, module=model)


def test_a_stored_file_of_format_1_predicts_what_it_did(request):
    folder = request.path.parents[1] / "formats" / "classifier-1"
    loaded = AugmentedEEGClassifier.load(folder / "AugmentedEEGClassifier.npz")
    expected = np.load(folder / "probabilities.npy")
    np.testing.assert_allclose(loaded.predict_proba(REVERSED), expected, atol=1e-5)
    blank = clone(loaded).set_params(module__n_chans=3, module__n_outputs=2, module__n_times=250)
    blank.initialize().load_params(folder / "weights.pt")
    assert blank.predict(REVERSED).tolist() == SIDES[expected.argmax(axis=1)].tolist()


@pytest.mark.parametrize("safetensors", [False, True])
@pytest.mark.parametrize("classes", [None, ["right_hand", "left_hand"]])
def test_save_params_keeps_labels_channels_and_unit_and_loads_into_stock(classes, safetensors):
    trained, file = quick_classifier(classes=classes).fit(EPOCHS), io.BytesIO()
    trained.save_params(f_params=file, use_safetensors=safetensors)
    file.seek(0)
    loaded = clone(trained).set_params(device="auto").initialize()
    loaded.load_params(f_params=file, use_safetensors=safetensors)
    assert loaded.score(REVERSED, SIDES[y]) == 1
    if not safetensors:
        LogPower().load_state_dict(torch.load(io.BytesIO(file.getvalue())))


def test_weights_without_labels_warn_unless_classes_tell(tmp_path):
    torch.save(quick_classifier().fit(X, y + 1).module_.state_dict(), tmp_path / "w.pt")
    plain, told = (quick_classifier(classes=classes).initialize() for classes in (None, [1, 2]))
    with pytest.warns(UserWarning, match=r"Pass classes=\[…\]"):
        plain.load_params(tmp_path / "w.pt")
    with warnings.catch_warnings(action="error"):
        told.load_params(tmp_path / "w.pt")
    assert (plain.score(X, y), told.score(X, y + 1)) == (1, 1)


def test_a_checkpoint_resumes_with_its_own_channel_order_and_other_classes_are_announced(tmp_path):
    checkpoint = Checkpoint(dirname=str(tmp_path), monitor=None)
    quick_classifier(callbacks=[checkpoint]).fit(EPOCHS)
    resumed = quick_classifier(callbacks=[LoadInitState(checkpoint)], max_epochs=1).fit(REVERSED)
    assert (len(resumed.history), resumed.history[-1, "valid_acc"]) == (11, 1)
    other = quick_classifier()
    other.load_params(checkpoint=checkpoint)
    assert other.score(EPOCHS, SIDES[y]) == 1
    with pytest.warns(UserWarning, match=r"stand for \[5, 6\]"):
        assert other.partial_fit(X, y + 5).score(X, y + 5) == 1


def test_an_unfitted_classifier_for_any_device_can_be_pickled():
    assert pickle.loads(pickle.dumps(quick_classifier(device="auto"))).device == "auto"
