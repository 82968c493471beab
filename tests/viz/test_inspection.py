import numpy as np
import pytest
from typer.testing import CliRunner

from braindecode_aug.cli import app
from braindecode_aug.datasets.inspection import describe, raw_sessions
from braindecode_aug.datasets.opening import open_source
from braindecode_aug.datasets.settings import Data, Preprocessing
from braindecode_aug.viz.inspection import plot_inspection
from tests.datasets.writers import ONSETS, SFREQ, SIDES, as_raw, signal


def test_a_planted_rhythm_shows_at_its_frequency_size_time_and_channel(tmp_path):
    rhythms = np.tile(40 * np.sin(2 * np.pi * 10 * np.arange(78 * SFREQ) / SFREQ), (3, 1))
    for at in ONSETS[SIDES == "left"]:
        rhythms[2, SFREQ * (at + 1) : SFREQ * (at + 3)] /= 2
    as_raw(rhythms + signal() / 10).save(tmp_path / "a_raw.fif")
    source = open_source(Data(dataset=str(tmp_path)), Preprocessing())
    spectrum, c3, _, c4, *_ = plot_inspection(raw_sessions(source, describe(source)[1]), "").axes
    freqs, density = spectrum.lines[0].get_data()
    assert freqs[density.argmax()] == 10
    assert np.trapezoid(density, freqs) == pytest.approx(40**2 / 2, rel=0.05)
    for axes, label, drop in ((c4, "left", -6), (c4, "right", 0), (c3, "left", 0)):
        times, level = next(
            one for one in axes.lines if one.get_label() == f"{label} (6)"
        ).get_data()
        assert np.interp([-1, 2], times, level) == pytest.approx([0, drop], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("dataset", ["simulated", "a.npz"])
def test_the_command_draws_trials_that_come_cut(dataset, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", X=signal().reshape(78, 3, -1), y=np.arange(78) % 2, sfreq=SFREQ)
    result = CliRunner().invoke(app, ["inspect", dataset, "--subjects", "1", "--plot", "a.png"])
    assert result.exit_code == 0, result.output
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
