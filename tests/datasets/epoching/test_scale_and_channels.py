"""Units, auxiliary inputs, and the channels that files share."""

import re
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from braindecode_aug.cli import app
from braindecode_aug.datasets.epoching.properties import factors_to_volts
from braindecode_aug.datasets.formats.lookup import FORMATS
from tests.datasets.writers import (
    NAMES,
    SFREQ,
    SIDES,
    as_raw,
    assert_is_the_recording,
    read,
    signal,
    trials,
)

pytestmark = pytest.mark.filterwarnings("ignore")
EIGHT = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]


@given(st.lists(st.tuples(st.floats(2, 12), st.sampled_from([1, 1e-3, 1e-6])), min_size=1))
def test_each_session_gets_its_own_unit_in_any_order(sessions):
    sizes = [microvolts * 1e-6 / unit for microvolts, unit in sessions]
    found = factors_to_volts(sizes, [False] * len(sizes))
    assert found == pytest.approx([unit for _, unit in sessions])


@pytest.mark.parametrize("noisy", [0, 2])
@pytest.mark.parametrize(("hum", "gain"), [(3000, 1), (0, 60)])
def test_a_noisy_session_keeps_the_scale_of_the_others(noisy, hum, gain, tmp_path):
    sessions = [trials(signal(seed)) for seed in range(3)]
    sessions[noisy] = gain * sessions[noisy] + hum * np.sin(2 * np.pi * 0.45 * np.arange(400))
    for day, X in enumerate(sessions):
        np.savez(tmp_path / f"day{day}.npz", X=X, y=SIDES, sfreq=SFREQ)
    np.testing.assert_allclose(
        read(tmp_path)[0].get_data(units="uV"), np.vstack(sessions), atol=0.01
    )


def test_a_stated_unit_beats_the_guess(tmp_path):
    np.savez(tmp_path / "a.npz", X=trials(signal()), y=SIDES, sfreq=SFREQ)
    epochs, notes = read(tmp_path, unit="nv")
    np.testing.assert_allclose(epochs.get_data() * 1e9, trials(signal()), atol=0.01)
    assert "by their amplitude" not in notes


@pytest.mark.parametrize("name", ["a_raw.fif", "sub-1_raw.fif", "sub-1/eeg/sub-1_task-mi_eeg.fif"])
def test_a_file_is_rescaled_and_cleaned_whatever_it_is_called(name, tmp_path):
    others = np.vstack([signal(1, 4), np.zeros(78 * SFREQ)])
    names = [*NAMES, "EXG1", "Erg1", "Plet", "ECG", "Pz"]
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    as_raw(1e6 * np.vstack([signal(), others]), names=names).save(tmp_path / name)
    epochs, notes = read(tmp_path)
    assert_is_the_recording(epochs)
    assert all(word in notes for word in ("EXG1, Erg1, Plet, ECG", "railed: Pz", "microvolts"))


def test_a_headset_that_calls_every_channel_exg_keeps_them(tmp_path):
    as_raw(signal(), names=["EXG1", "EXG2", "EXG3"]).save(tmp_path / "a_raw.fif")
    assert_is_the_recording(read(tmp_path)[0])


@pytest.mark.parametrize("flat", [[slice(0, 6), slice(1, 7)], [slice(0, 6), slice(2, 8)]])
def test_the_advised_exclusion_wins_back_the_channels(flat, tmp_path):
    for day, name in enumerate(["mon", "tue's [2]", "wed", "thu", "fri", "sat"]):
        X = trials(signal(day, 8))
        X[:, flat[day - 1] if day in (1, 2) else []] = 0
        (tmp_path / name).mkdir()
        np.savez(tmp_path / name / "eeg.npz", X=X, y=SIDES, sfreq=SFREQ, ch_names=EIGHT)
    output = CliRunner().invoke(app, ["inspect", str(tmp_path)]).output
    advice = shlex.split(re.search(r'--set "data.exclude=.*"', output)[0])
    output = CliRunner().invoke(app, ["inspect", str(tmp_path), *advice]).output
    assert ", ".join(EIGHT) in output
    assert "Trials: 48" in output


def test_running_out_of_memory_names_the_file(tmp_path, monkeypatch):
    as_raw(signal()).save(tmp_path / "a_raw.fif")
    monkeypatch.setitem(FORMATS, ".fif", lambda path, data: np.empty(2**58))
    with pytest.raises(ValueError, match="out of memory while reading .*a_raw.fif"):
        read(tmp_path)
