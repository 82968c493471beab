import re

import mne
import mne_bids
import numpy as np
import pytest
from moabb.paradigms import MotorImagery

from braindecode_aug.datasets import BIDSFolder
from tests.support import planted

X = planted(4)[0]
EVENTS = """onset\tduration\ttrial_type\tvalue
0.25\t0.5\tFüße\t1
1.25\t0.5\thands\t2
2.25\tn/a\tFüße\t3
2.9\t0.0\tn/a\t4
3.25\t0.5\thands\t2
"""
CHANNELS = """name\ttype\tunits\tstatus
C3\tEEG\tµV\tbad
Cz\tEOG\tµV\tgood
C4\tEEG\tµV\tn/a
"""


@pytest.fixture
def root(tmp_path):
    info = mne.create_info(["C3", "Cz", "C4"], 100.0, "eeg")
    raw = mne.io.RawArray(np.concatenate(X, axis=1) * 1e-6, info)
    raw.set_annotations(mne.Annotations([0.25, 1.25], 0.5, ["own a", "own b"]))
    root = tmp_path / "étude [1]"
    path = mne_bids.BIDSPath("1", task="imagery", root=root, datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    return root


def write(root, change=str, encoding="utf-8"):
    for name, text in (("events", EVENTS), ("channels", CHANNELS)):
        next(root.rglob(f"*_{name}.tsv")).write_bytes(change(text).encode(encoding))


def read(root, **settings):
    return MotorImagery(fmin=None, fmax=None).get_data(BIDSFolder(root, **settings))[:2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        *((str, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        (lambda text: re.sub(r"[^\t\n]+", r'"\g<0>"', text), "utf-8"),
        (lambda text: text.replace("\t", ","), "utf-8"),
        (lambda text: text.replace("\t", ";").replace(".", ","), "utf-8"),
        (lambda text: text.replace("\t", " \t ").replace("\n", "\t\r\n \r\n"), "utf-8"),
        (lambda text: text.title().replace("_", " ").replace("N/A", "NA"), "utf-8"),
        (lambda text: text.replace("ü", "u\N{COMBINING DIAERESIS}", 1).lower(), "utf-8"),
    ],
)
def test_tables_read_alike_however_they_were_saved(root, change, encoding):
    write(root, change, encoding)
    for unneeded in (root / "participants.tsv", next(root.rglob("*_eeg.json"))):
        unneeded.write_text("damaged", "utf-16")
    trials, labels = read(root)
    np.testing.assert_allclose(trials, X[:, 2:, 25:75], atol=1e-4)
    assert labels.tolist() == ["füsse", "hands"] * 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("onset", "start", "events.tsv has no column 'onset'"),
        ("1.25", "soon", "events.tsv, line 3: onset is 'soon'"),
        ("1.25", "inf", "events.tsv, line 3: onset is 'inf'"),
        ("0.5\thands\t2", "0.5", "events.tsv, line 3, has 2 cells for 4 columns"),
        ("hands", '"hands', "events.tsv, line 6: .* quotes"),
        ("trial_type\tvalue", "a\tb", "with a trial_type in its events.tsv"),
        (".25", "250", "holds no trial.* 4 events outside .* in seconds"),
        ("C3", "O1", "channels.tsv lists ..O1.., but the recording has ..C3"),
        ("bad", "noisy", "channels.tsv, line 2: status is 'noisy'"),
    ],
)
def test_a_table_that_cannot_be_read_is_named_with_its_line(root, old, new, message):
    write(root, lambda text: text.replace(old, new))
    with pytest.raises(ValueError, match=message):
        BIDSFolder(root)


@pytest.mark.parametrize("onset", ["n/a", "-0.25", "40"])
def test_a_trial_without_a_place_in_the_recording_is_left_out_with_a_note(root, onset):
    write(root, lambda text: text.replace("0.25", onset))
    np.testing.assert_allclose(read(root)[0], X[1:, 2:, 25:75], atol=1e-4)
    assert "has 1 events outside the recording or without" in " ".join(BIDSFolder(root).notices)


def test_classes_fall_back_on_values_and_then_on_the_recordings_markers(root):
    write(root, lambda text: text.replace("trial_type", "comment"))
    assert read(root)[1].tolist() == list("12342")
    next(root.rglob("*_events.tsv")).unlink()
    trials, labels = read(root, tmax=0.49)
    np.testing.assert_allclose(trials, X[:2, 2:, 25:75], atol=1e-4)
    assert labels.tolist() == ["stimulus/s_1", "stimulus/s_2"]
