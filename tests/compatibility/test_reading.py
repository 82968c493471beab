"""Folders that 0.2.0 read rightly give the same trials."""

import json
from pathlib import Path

import pytest

from tests.compatibility.pin_reading import REAL_DATA, REAL_RECORDINGS, SIMULATED, summaries

pytestmark = pytest.mark.filterwarnings("ignore")
PINNED = json.loads((Path(__file__).parents[1] / "formats/release-0.2.0/reading.json").read_text())


def assert_as_pinned(name, path, settings):
    for band, found in summaries(path, settings).items():
        expected = PINNED[name][band]
        projections = pytest.approx(expected["projections"], abs=1e-4)
        assert found == {**expected, "projections": projections}, band


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_folders(name, tmp_path):
    write, settings = SIMULATED[name]
    write(tmp_path)
    assert_as_pinned(name, tmp_path, settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_DATA)
def test_real_datasets(name, real_data):
    assert_as_pinned(name, real_data / name, REAL_DATA[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_RECORDINGS)
def test_real_recordings_as_their_software_saves_them(name, real_recordings):
    assert_as_pinned(name, real_recordings / name, REAL_RECORDINGS[name])
