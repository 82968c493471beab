"""The code that the report ends with repeats the study's fit."""

import html
import json
import re

import numpy as np
import pytest

from braindecode_aug.benchmark import Study, run_benchmark
from braindecode_aug.datasets import simulate_epochs

FEW = {"name": "calibration", "trials": [12], "others": False}
STEPS = {"steps": 20, "batch_size": 8}
ADAPTER = {"protocol": {"name": "calibration", "trials": [12]}}
CASES = {
    "recipe": {
        "augmentations": "whiten+spectral-surrogate+subject-transfer",
        "protocol": FEW,
        "training": STEPS,
    },
    "simulation and outside donors": {
        "augmentations": "whiten+simulated-erd+subject-transfer",
        "data": {"donors": "simulated", "donor_options": {"subjects": "5,6"}},
        "protocol": FEW,
        "training": STEPS,
    },
    "band power": {"models": "band-power-ratio"},
    "validation and dominance": {
        "augmentations": "frequency-shift+time-shift+dominance-covariance",
        "training": {"epochs": 8, "validation": 0.2},
    },
    "pooling and crops": {
        "augmentations": "pool-subjects+cropcat-temporal",
        "protocol": FEW,
        "training": STEPS,
        "model": {"m-shallow": {"crop_seconds": 1.5}},
    },
    "mixture": {
        "augmentations": "gmm",
        "protocol": {"name": "within-session", "folds": 2},
        "training": STEPS,
    },
    "classical": {
        "models": "csp-lda",
        "augmentations": "whiten+spectral-surrogate+sign-flip+time-shift",
        "training": {"n_augmentation": 2},
    },
    "classical, whitened": {"models": "tangent-space", "augmentations": "whiten"},
    "classical across": {
        "models": "fbcsp",
        "protocol": {"name": "cross-subject"},
        "preprocessing": {"standardize": "none"},
    },
    "adapter": {
        "models": "adapter",
        "augmentations": "spectral-surrogate",
        "model": {"adapter": {"n_steps": 10}},
        **ADAPTER,
    },
    "adapter that adapts": {
        "models": "adapter-sees-test",
        "model": {"adapter-sees-test": {"n_steps": 10}},
        **ADAPTER,
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data") / "it's <b>); 1 # {x}"
    folder.mkdir()
    for number, name in enumerate(("a'b", "c")):
        for day, session in enumerate(("train", "test")):
            epochs = simulate_epochs(number, day, 20 + 4 * number, sfreq=80.0, duration=2.0)
            epochs.save(folder / f"sub-{name}_ses-{session}-epo.fif")
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_the_printed_code_gives_the_studys_predictions_and_names_stay_text(case, folder, tmp_path):
    data = {"dataset": str(folder), **CASES[case].get("data", {})}
    study = Study(**{"augmentations": "none", **CASES[case], "data": data})
    run_benchmark(study, tmp_path, progress=False)
    page, names = (tmp_path / "report.html").read_text(), {}
    assert "<b>);" not in page
    exec(html.unescape(re.search(r'<pre id="code">(.*?)</pre>', page, re.DOTALL)[1]), names)
    key = json.loads((tmp_path / "run.json").read_text())["fits"][0]["key"]
    record = json.loads((tmp_path / "fits" / f"{key}.json").read_text())["record"]
    np.testing.assert_allclose(names["probabilities"], record["probabilities"], atol=2e-3)
