from braindecode_aug.benchmark import load_study
from braindecode_aug.benchmark.catalog import dominance as weighting
from braindecode_aug.benchmark.catalog.dominance import Dominance
from tests.support import quick_study, run, write_folder


def test_scores_are_computed_once_a_training_part_for_all_models_chains_and_runs(
    tmp_path, monkeypatch
):
    sizes, score = [], weighting.dominance_scores
    monkeypatch.setattr(
        weighting, "dominance_scores", lambda X, *a, **k: sizes.append(len(X)) or score(X, *a, **k)
    )
    study = quick_study(
        write_folder(tmp_path / "data"),
        {"validation": 0.2},
        models="power,crops",
        model={"crops": {"use": "power", "crop_seconds": 0.5}},
        augmentations="dominance-covariance,cropcat-temporal+dominance-covariance",
    )
    assert len(run(study, tmp_path / "out").scores) == 8
    assert len(run(load_study(study, epochs=4), tmp_path / "out").scores) == 8
    assert sizes == [16, 16]


def test_the_ramp_scales_with_the_epochs():
    assert [Dominance().callback(b"", epochs).ramp for epochs in (200, 20)] == [(50, 150), (5, 15)]
