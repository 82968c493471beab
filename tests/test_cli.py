import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from braindecode_aug._core.files import read_index
from braindecode_aug.benchmark.listing import build_index
from braindecode_aug.cli import app
from tests.support import write_folder


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "recordings")


def invoke(line):
    return CliRunner().invoke(app, line.split())


@pytest.mark.slow
def test_a_benchmark_shows_progress_and_ends_with_the_gains(tmp_path):
    result = invoke("benchmark --dataset recordings --models M-Shallow --epochs 2")
    assert result.exit_code == 0, result.output
    for text in ("[1/4]", "left", "cropcat-temporal", "this subject only", "results.csv"):
        assert text in result.output
    assert (
        "4 fits, 4 stored" in invoke("benchmark --dataset recordings --epochs 2 --dry-run").output
    )


@pytest.mark.slow
def test_simulated_data_is_called_simulated(tmp_path):
    assert "Simulated data" in invoke("benchmark --subjects 1 --epochs 1 --output out").stdout
    assert ",simulated," in (tmp_path / "out" / "results.csv").read_text()


@pytest.mark.slow
def test_a_failed_fit_gives_a_nonzero_status(tmp_path):
    (tmp_path / "s.toml").write_text("model.m-shallow.pool_time_length = 5000")
    result = invoke("benchmark s.toml --dataset recordings --models m-shallow,eegnet --epochs 1")
    assert result.exit_code == 1
    assert "4 fit(s) failed" in result.output
    assert (tmp_path / "results" / "s" / "results.csv").read_text().count("eegnet /") == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "study", "message"),
    [
        ("cropcat2", "", "Did you mean 'cropcat-2"),
        ("--models shalow", "", "Did you mean 'shallow'"),
        ("--augmentations none,time-mask+cropcat-temproal", "", "Did you mean 'cropcat-temporal'"),
        ("--augmentations cropcat-temporal+segment-recombination", "", "Move SegmentRecombination"),
        ("--protocol hold", "", "Did you mean 'holdout'"),
        ("--dataset BNCI2014_04", "", "Did you mean 'BNCI2014_004'"),
        ("--dataset BNCI2014_008", "", "p300 dataset"),
        ("--dataset ./recordins", "", "recordings?"),
        ("--dataset recordins", "", "Did you mean 'recordings'"),
        ("--dataset recordings --subjects 1-3", "", "Unknown subject '3'"),
        ("--dataset recordings --events left,right_hand", "", "Did you mean 'left_hand'"),
        ("--dataset recordings --subjects 1 --protocol cross-subject", "", "at least two subjects"),
        ("--device cuda:99", "", "'cuda:99' is not available"),
        ("--set training.epoch=3", "", "Did you mean 'epochs'"),
        ("--set training.optimizer=sgd", "", "not a line of TOML"),
        ("--models adapter", "", "use --protocol calibration"),
        ("--augmentations none,band-rotation", "", "band-rotation cannot work on trials of 9"),
        ("--jobs 0", "", "jobs must be"),
        ("--seeds 400000", "", "limit is 1,000,000"),
        ("s.toml", "augmentation.cropcat-temporal.maxratoi = 0.1", "Did you mean 'max_ratio'"),
        ("s.toml", "augmentation.cropcat-temporal.max_ratio = 0.9", "from 0 to 0.5, got 0.9"),
        ("s.toml", "model.m-shallow.drop_prob = 'high'", "must be a number"),
        ("s.toml --dataset recordings", "preprocessing.fmax = 60", "Lower fmax"),
        ("s.toml --dataset recordings", "preprocessing.tmax = 3", "run from 0 to 0.99 s"),
    ],
)
def test_mistakes_are_refused_before_any_training(tmp_path, arguments, study, message):
    (tmp_path / "s.toml").write_text(study)
    result = invoke(f"benchmark {arguments}")
    assert result.exit_code == 2
    assert message in result.output
    assert not list(tmp_path.glob("results/*/fits/*.json"))


def test_list_names_what_can_be_chosen():
    output = invoke("list").output
    for name in (
        "cropcat-2b",
        "cross-subject",
        "m-shallow",
        "EEGConformer",
        "ft-surrogate",
        "PhysionetMI",
    ):
        assert name in output
    assert "BNCI2014_008" not in output


@pytest.mark.parametrize("command", ["", "inspect", "train", "predict", "benchmark", "list"])
def test_help_shows_no_type_beside_flags_that_take_no_value(command):
    result = invoke(f"{command} --help")
    assert result.exit_code == 0
    assert "<bool>" not in result.output


needs_index = pytest.mark.skipif(read_index() is None, reason="the index is for other releases")


@needs_index
def test_the_index_of_names_is_current():
    assert read_index() == build_index(), "Run `make index`."


@pytest.mark.slow
@needs_index
@pytest.mark.parametrize("line", ["--help", "list", "inspect recordings", "report results"])
def test_quick_commands_import_neither_torch_nor_moabb(line, tmp_path):
    shutil.copytree(Path(__file__).parent / "formats/results-1", tmp_path / "results")
    code = (
        "import sys; from braindecode_aug.cli import app; status = app(standalone_mode=False); "
        "sys.exit(status or bool({'torch', 'moabb', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code, *line.split()]).returncode == 0


def test_a_log_gets_our_progress_lines_but_not_the_bars_of_other_libraries():
    code = """
from braindecode_aug.cli import app
app(["list"], standalone_mode=False)

from tqdm import tqdm
from braindecode_aug._core import bars
list(tqdm(range(3), "Downloading"))
bars.SECONDS_BETWEEN_LINES = 1e-9
bars.progress_bar("Training", 3, "step", verbose=True).update()
"""
    environment = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    log = subprocess.check_output(
        [sys.executable, "-c", code], stderr=subprocess.STDOUT, env=environment, text=True
    )
    assert "Training: 1/3 steps" in log
    assert "Downloading" not in log
