"""Odd tables, markers and arrays give finite trials, or an error of ours that names the cause.

`make fuzz` runs these with many more examples, and new ones each time.
"""

import tempfile
import traceback
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import braindecode_aug
from tests.datasets.writers import CODES, ONSETS, SFREQ, as_raw, read, signal, trials

PACKAGE = Path(braindecode_aug.__file__).parent
SIGNAL = signal()[:, : 28 * SFREQ]
CUES, LABELS = ONSETS[:4] * SFREQ, CODES[:4]
WORDS = [
    *("", " ", "1", "2", "1.0", "-1", "0", "769", "770", "1e400", "9" * 25, "nan", "inf", "n/a"),
    *("left", "right", "Left Hand", "rest", "S  1", "Stimulus/S  2", "boundary", "BAD_ACQ_SKIP"),
    *("time", "Marker", "label", "trial", "subject", "session", "C3", "c3", "uV", "µV", "左"),
    *("#N/A", "1,5", "1:2", '"', "=1+1", "*", "[", "{x}", "a/b", "12:00:01", "True"),
]
words = st.sampled_from(WORDS) | st.text(st.characters(codec="utf-8"), max_size=4)
numbers = st.sampled_from([0, -1, 1, 2, 0.5, 100, 1e-9, 1e12, 1e300, np.nan, np.inf, -np.inf])


def check(write, **settings):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        try:
            epochs, _ = read(folder, **settings)
        except ValueError as error:
            cause = error.__cause__ or error
            origin = traceback.extract_tb(cause.__traceback__)[-1]
            if not (Path(origin.filename).is_relative_to(PACKAGE) and "raise" in origin.line):
                raise cause from None
        else:
            assert len(epochs)
            assert np.isfinite(epochs.get_data()).all()


@st.composite
def tables(draw):
    """A good table, with some cells, stretches of a column, and rows replaced."""
    markers = np.zeros(SIGNAL.shape[1], dtype=int)
    markers[CUES] = LABELS
    start, unit = draw(st.sampled_from([(0, 1), (0, 1000), (1.7e9, 1), (1.7e12, 1000)]))
    times = start + unit * np.arange(len(markers)) / SFREQ
    cells = np.column_stack([times, *SIGNAL, markers]).astype(str).astype(object)
    cells = np.vstack([["time", "C3", "Cz", "C4", "Marker"], cells])
    rows = st.integers(0, 3) | st.sampled_from(list(CUES + 1)) | st.integers(0, len(cells) - 1)
    changes = st.tuples(rows, st.sampled_from([1, 1, 2, 50, 9999]), st.integers(0, 4), words)
    for row, length, column, word in draw(st.lists(changes, max_size=4)):
        cells[row : row + length, column] = word
    cells = cells[draw(st.sampled_from([0, 0, 1])) : draw(st.sampled_from([None] * 4 + [2, 500]))]
    cells = cells[:, draw(st.sampled_from([0, 0, 1, 3])) : draw(st.sampled_from([5, 5, 5, 4]))]
    separator = draw(st.sampled_from(",;\t |"))
    lines = [separator.join(row) for row in (cells.T if draw(st.integers(0, 5)) == 5 else cells)]
    for row, line in draw(st.lists(st.tuples(rows, st.lists(words, max_size=6)), max_size=2)):
        lines.insert(row, separator.join(line))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@pytest.mark.slow
@given(tables(), st.sampled_from([None, SFREQ]))
def test_a_table(content, sfreq):
    check(lambda folder: (folder / "odd.csv").write_bytes(content), sfreq=sfreq, events="l=1,r=2")


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.floats(0, 27.9), st.sampled_from([0, 0.01, 0.6, 4, 40]), words), max_size=8
    ),
    st.booleans(),
    st.none() | st.lists(st.lists(words, min_size=1, max_size=2).map("=".join), max_size=3),
)
def test_markers_and_the_events_that_name_them(extra, has_cues, events):
    def write(folder):
        raw = as_raw(SIGNAL, ["left", "right"] * 2 * has_cues, ONSETS[: 4 * has_cues])
        for onset, duration, name in extra:
            raw.annotations.append(onset, duration, name.replace("\0", "") or "x")
        raw.save(folder / "odd_raw.fif")

    check(write, events=events and ",".join(events))


@st.composite
def variables(draw):
    """Good arrays, with some reshaped, spoiled, retyped, renamed or added."""
    cut = {"X": trials(signal())[:4], "y": LABELS, "fs": SFREQ}
    continuous = {"cnt": SIGNAL, "pos": CUES, "y": LABELS, "fs": SFREQ}
    arrays = {
        key: np.array(value) for key, value in draw(st.sampled_from([cut, continuous])).items()
    }
    names = ["X", "y", "x_test", "y_test", "labels", "events", "fs", "ch_names", "subject", "trial"]
    for _ in range(draw(st.integers(0, 3))):
        value = arrays[key := draw(st.sampled_from(sorted(arrays)))]
        shape = draw(st.lists(st.sampled_from([0, 1, 2, 3, 4, 400, 2800]), max_size=2))
        spoiled = np.array(value, dtype=float if value.dtype.kind in "iuf" else None)
        spoiled.flat[:: draw(st.sampled_from([1, 3, 999]))] = draw(numbers)
        options = [
            *(value.T, value[None], value[..., None], value.ravel(), spoiled),
            np.resize(np.array(draw(st.lists(numbers, min_size=1, max_size=4))), shape),
            np.resize(np.array(draw(st.lists(words, min_size=1, max_size=4))), shape),
        ]
        if value.dtype.kind in "iuf" and np.isfinite(value).all():
            with np.errstate(all="ignore"):
                options += [value.astype(kind) for kind in (bool, np.uint8, np.float16, complex)]
        target = draw(st.just(key) | st.sampled_from(names))
        arrays[target] = options[draw(st.integers(0, len(options) - 1))]
    return arrays


@pytest.mark.slow
@given(variables(), st.sampled_from(["npz", "npy", "mat"]))
def test_arrays(arrays, extension):
    def write(folder):
        if extension == "npz":
            np.savez(folder / "odd.npz", **arrays)
        elif extension == "mat":
            savemat(folder / "odd.mat", arrays)
        else:
            for name, values in arrays.items():
                np.save(folder / f"{name}.npy", values)

    check(write, events="l=1,r=2")


@pytest.mark.parametrize("rate", [-1, 0, 1e-9, 1e300, np.nan, np.inf])
def test_an_impossible_rate_counts_as_missing(rate, tmp_path):
    np.savez(tmp_path / "odd.npz", X=trials(signal()), y=CODES, fs=rate)
    with pytest.raises(ValueError, match="Add --sfreq"):
        read(tmp_path)
    assert read(tmp_path, sfreq=SFREQ)[0].info["sfreq"] == SFREQ
