"""Tables and arrays, however they were saved."""

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from tests.datasets.writers import (
    CODES,
    NAMES,
    ONSETS,
    SFREQ,
    SIDES,
    assert_is_the_recording,
    read,
    signal,
    trials,
)

X = trials(signal())


def table():
    labels = np.full(78 * SFREQ, "rest", object)
    for at, side in zip(ONSETS, SIDES, strict=True):
        labels[SFREQ * at : SFREQ * (at + 4)] = side
    columns = {"Time": np.arange(78 * SFREQ) / SFREQ, **dict(zip(NAMES, signal(), strict=True))}
    return pd.DataFrame({**columns, "Label": labels})


TEXT = table().to_csv(index=False)
CLOCK = pd.Timestamp("2024-03-05 23:59:30") + pd.to_timedelta(table()["Time"], "s")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (table().to_csv(sep="\t", index=False, lineterminator="\r\n"), "utf-16"),
        ("Münster, Labor 2\n\n" + table().to_csv(sep=";", decimal=",", index=False), "cp1252"),
        (table().to_csv(index=False, decimal=",", quoting=1), "utf-8"),
        (table().to_csv(sep=";", decimal=",", float_format="%.3f", index=False), "utf-8"),
        (table().to_csv(sep=" ", index=False), "utf-8"),
        (table().to_csv(), "utf-8"),
        (
            "%OpenBCI Raw EEG Data\n%Sample Rate = 100 Hz\n"
            + table().drop(columns="Time").to_csv().replace(",", ", "),
            "utf-8",
        ),
        ("# " + TEXT + ",,,,\n# end\n", "utf-8"),
        (TEXT.replace("Label\n", "Label\ns,uV,uV,uV,\n"), "utf-8"),
        (table().assign(Time=CLOCK).to_csv(index=False), "utf-8"),
        (
            table()
            .assign(Time=lambda t: 1.7e12 + 1000 * t.Time, Battery=4.1, Accel=signal(5)[0])
            .to_csv(index=False),
            "utf-8",
        ),
        (TEXT[:-12], "utf-8"),
        (table().T.to_csv(), "utf-8"),
        ("Pilot\n" + table().T.to_csv(header=False, sep=";"), "utf-8"),
    ],
    ids=lambda value: value[:12],
)
def test_tables_read_alike_however_they_were_saved(text, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    epochs = read(tmp_path)[0]
    assert_is_the_recording(epochs)
    assert epochs.ch_names == NAMES


def test_a_marker_column_without_a_header_is_never_a_channel(tmp_path):
    markers = np.zeros(78 * SFREQ)
    markers[SFREQ * ONSETS] = CODES
    columns = [np.arange(78 * SFREQ) % 256, *signal(), markers]
    np.savetxt(tmp_path / "a.txt", np.transpose(columns), "%.2f", "\t")
    with pytest.raises(ValueError, match="a.txt.*--sfreq"):
        read(tmp_path, events="left=1,right=2")
    assert_is_the_recording(read(tmp_path, events="left=1,right=2", sfreq=SFREQ)[0])


def test_trials_end_to_end_are_parted_by_their_numbers(tmp_path):
    columns = {**dict(zip(NAMES, np.hstack(X), strict=True)), "class": np.repeat(SIDES, 400)}
    pd.DataFrame({**columns, "trial": np.repeat(range(12), 400)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert_is_the_recording(read(tmp_path, sfreq=SFREQ)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().drop(columns="Label").to_csv(), "no column of labels or markers"),
        (
            table().assign(Marker=lambda t: t.Label).to_csv(),
            "Label, Marker could be the labels.*data.labels",
        ),
        (
            table().assign(subject=lambda t: t.Time > 30).to_csv(),
            "column subject has several values",
        ),
        (TEXT.replace("\n9.0,", "\n9.0,oops"), "line 902 has 'oops"),
        (TEXT.replace("\n0.0,", "\n#REF!,"), "line 2 has '#REF!'"),
        (TEXT.replace("\n9.0,", "\n9.0,1,"), "line 902 has 6 cells for 5 columns"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_unclear_in_a_table_is_named(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=f"a.csv.*{message}"):
        read(tmp_path)


def test_a_trial_with_an_empty_cell_is_left_out(tmp_path):
    holed = table()
    holed.loc[[350, 790], "C3"] = np.nan  # in the first trial, and in the pause after it
    holed.to_csv(tmp_path / "a.csv", index=False)
    epochs, notes = read(tmp_path)
    np.testing.assert_allclose(epochs.get_data(units="uV"), X[1:], atol=0.01)
    assert "1 trial(s) are left out" in notes


SHORT = table()[: 21 * SFREQ].to_csv(index=False).encode()


@pytest.mark.slow
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(SHORT)),
    st.lists(
        st.tuples(
            st.integers(0, 60) | st.integers(0, len(SHORT)),
            st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b";", b"inf"]),
        ),
        max_size=3,
    ),
)
def test_a_truncated_or_garbled_table_gives_trials_or_names_the_file(tmp_path, cut, changes):
    content = bytearray(SHORT[: len(SHORT) - cut])
    for place, new in changes:
        content[place : place + 1] = new
    (tmp_path / "odd.csv").write_bytes(content)
    try:
        epochs = read(tmp_path / "odd.csv")[0]
    except ValueError as error:
        message = str(error)
    else:
        assert np.isfinite(epochs.get_data()).all()
        return
    assert "odd.csv" in message


def save_mat_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).astype(float).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    "write",
    [
        lambda p: np.savez(p / "a.npz", X=X, y=CODES, sfreq=SFREQ, ch_names=NAMES),
        lambda p: np.savez(p / "a.npz", X.swapaxes(1, 2) * 1e-6, CODES, fs=[SFREQ]),
        lambda p: savemat(
            p / "a.mat", {"s": {"x": X.T, "cue": CODES[:, None], "srate": SFREQ}, "Age": 30}
        ),
        lambda p: save_mat_73(p / "a.mat", data=X.transpose(1, 2, 0), labels=CODES, Fs=SFREQ),
        lambda p: [np.save(p / name, v) for name, v in (("X", X), ("y", CODES), ("fs", SFREQ))],
    ],
)
def test_arrays_in_any_order_of_axes(write, tmp_path):
    write(tmp_path)
    assert_is_the_recording(read(tmp_path, events="left=1,right=2")[0])


def test_ambiguous_arrays_are_refused_until_they_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", raw=X, clean=2 * X, label=CODES, target=3 - CODES)
    facts = {"events": "left=1,right=2", "sfreq": SFREQ}
    for given_so_far, key in (({}, "signal"), ({"signal": "raw"}, "labels")):
        with pytest.raises(ValueError, match=f"a.npz.*data.{key}"):
            read(tmp_path, **facts, **given_so_far)
    assert_is_the_recording(read(tmp_path, **facts, signal="raw", labels="label")[0])
    np.savez(tmp_path / "a.npz", X=np.tile(X, (1, 4, 1)), y=CODES)
    with pytest.raises(ValueError, match="data.axes"):
        read(tmp_path, **facts)
    assert len(read(tmp_path, **facts, axes="trials,channels,times")[0].ch_names) == 12


def test_subjects_within_one_file_are_kept_apart(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, y=CODES, subject=np.repeat([4, 7], 6), fs=SFREQ)
    assert read(tmp_path)[0].metadata["subject"].tolist() == [4] * 6 + [7] * 6


def test_a_folder_for_each_class_in_the_order_of_the_names(tmp_path):
    for number, (trial, side) in enumerate(zip(X, SIDES, strict=True)):
        (tmp_path / side).mkdir(exist_ok=True)
        np.save(tmp_path / side / f"{number}.npy", trial.T)
    assert_is_the_recording(read(tmp_path, sfreq=SFREQ)[0])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("It was unpickled.",)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, y=np.array([Trap()] * 12))
    np.save(tmp_path / "b.npy", np.array([Trap()]))
    for name in ("a.npz", "b.npy"):
        with pytest.raises(ValueError, match=f"{name}.*[Pp]ickled"):
            read(tmp_path / name, sfreq=SFREQ)
