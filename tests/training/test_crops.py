import numpy as np
import torch
from braindecode.datasets import create_from_X_y
from braindecode.models import ShallowFBCSPNet
from skorch.dataset import ValidSplit

from tests.support import CHANNELS, make_spy, numbered, planted, quick_classifier

X, y = planted()


def test_a_trials_output_is_the_mean_over_its_crops():
    classifier = quick_classifier(
        module="MShallowConvNet", crop_size=80, crop_stride=10, max_epochs=1
    ).fit(X, y)
    crops = [
        classifier.module_.eval()(torch.from_numpy(X[:, :, start : start + 80]))
        for start in (0, 10, 20)
    ]
    np.testing.assert_allclose(
        classifier.predict_proba(X), (sum(crops) / 3).softmax(1).detach(), atol=1e-6
    )


def test_windows_of_one_trial_never_straddle_the_validation_split():
    windows = create_from_X_y(numbered(20).numpy(), y[:20], False, 100, CHANNELS, 20, 10)
    spy, seen = make_spy()
    quick_classifier(spy, train_split=ValidSplit(0.25, random_state=0), max_epochs=1).fit(windows)
    assert np.unique([trial[0, 0] for trial in seen], return_counts=True)[1].tolist() == [3] * 15


def test_braindecodes_dense_prediction_learns_and_gives_probabilities():
    model = ShallowFBCSPNet(3, 2, 100, pool_time_length=20, pool_time_stride=5, final_conv_length=2)
    model.to_dense_prediction_model()
    classifier = quick_classifier(module=model, cropped=True, lr=1e-2).fit(X, y)
    np.testing.assert_allclose(classifier.predict_proba(X).sum(axis=1), 1, rtol=1e-5)
    assert classifier.score(*planted(seed=1)) > 0.9
