"""Each kind of model is known by what it is, and its row says what ran."""

import numpy as np
import pytest

import braindecode_aug as aug
from braindecode_aug.adaptation import networks
from braindecode_aug.benchmark.execution.progress import Countdown, Progress
from braindecode_aug.models import CSPCNN
from tests.support import CHANNELS, LogPower, planted, quick_classifier, quick_study, run

CALIBRATION = {"name": "calibration", "trials": [6]}
SMALL = {"n_networks": 1, "n_steps": 1}


@pytest.mark.slow
def test_an_empty_subclass_scores_as_its_class_does(tmp_path):
    models = {
        "my-cnn": type("A", (CSPCNN,), {}),
        "my-adapter": type("B", (aug.SubjectAdapter,), {}),
    }
    options = {"n_subjects": 2, "n_trials": 12, "duration": 2.0, "ch_names": CHANNELS}
    study = quick_study(
        training={"epochs": 1, "lr": 1e-3},
        models="csp-cnn,my-cnn,adapter,my-adapter",
        model={"adapter": SMALL, "my-adapter": SMALL},
        data={"options": options},
        protocol=CALIBRATION,
    )
    ece = run(study, tmp_path, models).scores.groupby("model")["ece"].agg(list)
    assert (ece["my-cnn"], ece["my-adapter"]) == (ece["csp-cnn"], ece["adapter"])


@pytest.mark.slow
def test_the_hook_gets_the_training_part_once_and_in_a_study_the_targets_trials(tmp_path):
    shown = []

    class Prepared(LogPower):
        def learn_from_trials(self, X, y):
            shown.append((len(X), np.unique(y).tolist()))

    X, y = planted(20)
    quick_classifier(module=Prepared).fit(X, y + 1).partial_fit(X, y + 1)
    run(quick_study(protocol=CALIBRATION), tmp_path, {"power": Prepared})
    assert shown == [(16, [0, 1]), (6, [0, 1]), (6, [0, 1])]


@pytest.mark.slow
def test_the_adapter_fine_tunes_with_the_augmentation_that_its_row_names(tmp_path, monkeypatch):
    chains, finetune = [], networks.finetune

    def spy(state, chain, *rest):
        chains.append([type(step) for step in chain])
        return finetune(state, chain, *rest)

    monkeypatch.setattr(networks, "finetune", spy)
    study = quick_study(
        models="adapter",
        model={"adapter": SMALL},
        augmentations="none,cutout",
        protocol=CALIBRATION,
    )
    run(study, tmp_path)
    assert chains == [[], [aug.CutOut]] * 2


def test_a_log_gets_few_lines_however_long_the_work(capsys):
    countdown = Countdown(["kind"] * 5000, Progress(True))
    for _ in range(5000):
        countdown.done("kind", 1.0, "a fit")
    assert len(capsys.readouterr().err.strip().splitlines()) == 101
    aug.VAEAugmentation(n_steps=3).fit(*planted(4))
    assert capsys.readouterr().err == "VAEAugmentation: 0/6 steps\n"
