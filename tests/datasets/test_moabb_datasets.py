"""MOABB's real loaders. The files that stand in for 2a and 2b hold noise."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.io import savemat

from braindecode_aug import read_trials
from braindecode_aug.benchmark import load_study
from tests import stand_in
from tests.support import quick_study, run


def write_competition_files(downloads, code, letter, n_channels, classes, n_runs, subject=1):
    folder = downloads / "MNE-bnci-data" / "~bci" / "database" / code
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(subject)
    for part, count in zip("TE", n_runs, strict=True):
        runs = np.empty(count, dtype=object)
        for i in range(count):
            n_trials = (2 + subject) * len(classes) + subject - 1
            runs[i] = {
                "X": rng.normal(0, 10, (2000 * n_trials + 500, n_channels + 3)),
                "trial": 250 + 2000 * np.arange(n_trials),
                "y": 1 + np.arange(n_trials) % len(classes),
                "fs": 250,
                "classes": np.array(classes, dtype=object),
                "artifacts": np.arange(n_trials) == 1,
                "gender": "female",
                "age": 22,
            }
        savemat(folder / f"{letter}{subject:02}{part}.mat", {"data": runs})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "files", "expected"),
    [
        (
            "cropcat-2a",
            ("001-2014", "A", 22, ["left hand", "right hand", "feet", "tongue"], (2, 1)),
            (22, 24, 12, "1test"),
        ),
        (
            "cropcat-2b",
            ("004-2014", "B", 3, ["left hand", "right hand"], (3, 2)),
            (3, 18, 12, "3test+4test"),
        ),
    ],
)
def test_the_papers_studies_run_through_moabbs_loaders(study, files, expected, downloads, tmp_path):
    write_competition_files(downloads, *files)
    assert len(load_study(study).models) * len(load_study(study).augmentations) == 24
    results = run(load_study(study, subjects=[1], models="m-shallow", epochs=1), tmp_path / "out")
    assert len(results.scores) == 6
    assert (
        tuple(results.scores.loc[0, ["channels", "samples", "samples_test", "session"]]) == expected
    )
    assert results.about["trial_shape"] == [expected[0], 751]


FILES = {
    "BNCI2014_001": ("001-2014", "A", 22, ["left hand", "right hand", "feet", "tongue"], (2, 1)),
    "BNCI2014_004": ("004-2014", "B", 3, ["left hand", "right hand"], (3, 2)),
}
COMPACT = ["augmentation.cs-gan={architecture='compact', n_steps=1, generated=[8]}"]
PAPERS = [
    "protocol.generated=[8]",
    *(f"augmentation.cs-gan-paper.{key}=1" for key in ("n_steps", "batch_size")),
]
SHORTENED = {
    "cropcat-2a": ("eegnet", "none,cropcat-spatial", ["training.vote_folds=2"]),
    "cropcat-2b": ("m-shallow", "none,cropcat-temporal", ["training.vote_folds=2"]),
    "dominance-2a": (
        "eegnet-crops",
        "dominance",
        [
            "augmentation.dominance.n_epochs=1",
            "protocol.folds=2",
            "data.sessions='0train'",
            "training.validation=0.3",
        ],
    ),
    "gmm-2a": ("fbcsp", "none,sign-flip", ["protocol.folds=2"]),
    "csgan-2a": ("csp-cnn", "none,cs-gan", ["protocol.trials=[0, 8]", *COMPACT]),
    "csgan-2b": ("csp-cnn", "none,cs-gan-paper", ["protocol.trials=[0, 4]", *PAPERS]),
    "csp-cnn-2a": (
        "csp-cnn",
        "none",
        ["protocol.trials=24", "paper.accuracy.'csp-cnn / none / 24 real'=0"],
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*copying from a non-meta parameter")
@pytest.mark.parametrize("device", ["cpu", stand_in.NAME])
@pytest.mark.parametrize("name", SHORTENED)
def test_each_papers_study_runs_to_its_table_with_unequal_subjects(
    name, device, downloads, tmp_path
):
    model, augmentations, settings = SHORTENED[name]
    study = load_study(
        name, subjects="1,2", models=model, augmentations=augmentations, epochs=1, settings=settings
    )
    for subject in (1, 2):
        write_competition_files(downloads, *FILES[study.data.dataset], subject)
    with nullcontext() if device == "cpu" else stand_in.attached():
        results = run(study, tmp_path / "out", device=device)
    assert results.failed.empty, results.failed["error"].iloc[0]
    assert results.beside_paper().iloc[:, 1:].stack().str.contains(r" / \d").any()
    assert ("EEGNet can stay untrained" in str(results.about["notices"])) == ("cropcat" in name)


@pytest.mark.slow
def test_many_trials_runs_on_the_files_of_2a(downloads, tmp_path):
    for subject in (1, 2):
        write_competition_files(downloads, *FILES["BNCI2014_001"], subject)
    study = load_study("many-trials", subjects="1,2", models="eegnet", epochs=1, seeds=1)
    results = run(study, tmp_path / "out")
    assert results.scores["augmentation"].value_counts().tolist() == [2] * 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "events", "n_trials"), [(7, "left_hand,right_hand", 45), (1, None, 90)]
)
def test_physionet_on_its_real_files(physionet, tmp_path, subject, events, n_trials):
    study = quick_study("physionetmi", data={"subjects": subject, "events": events})
    results = run(study, tmp_path / "out")
    assert results.scores["samples_test"].sum() == n_trials
    assert results.about["trial_shape"] == [64, 481]


def test_without_a_network_the_error_says_what_to_put_where(downloads, tmp_path):
    with pytest.raises(
        ConnectionError, match=rf"Fetch http.*/B02T.mat .* save it as {downloads}/.*/B02T.mat"
    ):
        run(quick_study("BNCI2014_004", data={"subjects": 2}), tmp_path / "out")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_physionets_own_folder_gives_through_a_pattern_what_moabb_gives(physionet, real_data):
    same = {"subjects": "1,7", "tmax": 3.0}
    expected = read_trials("PhysionetMI", events="left_hand,right_hand", **same)
    pattern = "S{subject}R{04,08,12}.edf"
    found = read_trials(
        real_data / "mne_data", pattern=pattern, events="left_hand=T1,right_hand=T2", **same
    )
    assert found.ch_names == expected.ch_names
    assert found.metadata.equals(expected.metadata)
    np.testing.assert_array_equal(found.events, expected.events)
    np.testing.assert_allclose(found.get_data(), expected.get_data(), atol=1e-9)
