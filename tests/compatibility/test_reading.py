"""Folders that earlier releases read rightly give the same trials."""

import json
from itertools import product
from pathlib import Path

import pytest

from tests.compatibility.pin_reading import REAL_DATA, REAL_RECORDINGS, SIMULATED, summaries

pytestmark = pytest.mark.filterwarnings("ignore")
PINNED = [
    json.loads(path.read_text())
    for path in (Path(__file__).parents[1] / "formats").glob("release-*/reading.json")
]


def assert_as_pinned(name, path, settings):
    releases = [pinned[name] for pinned in PINNED if name in pinned]
    assert releases
    for (band, found), release in product(summaries(path, settings).items(), releases):
        projections = pytest.approx(release[band]["projections"], abs=1e-4)
        assert found == {**release[band], "projections": projections}, band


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
