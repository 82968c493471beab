"""One known recording, and writers of the formats that MNE cannot write."""

import struct
import warnings

import mne
import numpy as np

from braindecode_aug import read_trials

SFREQ, NAMES = 100, ["C3", "Cz", "C4"]
ONSETS = 3 + 6 * np.arange(12)
CODES = np.array([1, 2, 2, 1, 2, 1, 1, 1, 2, 1, 2, 2])
SIDES = np.array(["", "left", "right"])[CODES]


def signal(seed=0, n_channels=3):
    """Microvolts with two decimals."""
    return (10 * np.random.default_rng(seed).standard_normal((n_channels, 78 * SFREQ))).round(2)


def trials(microvolts):
    return np.stack([microvolts[:, SFREQ * at : SFREQ * (at + 4)] for at in ONSETS])


def as_raw(microvolts, markers=SIDES, onsets=ONSETS, duration=0.0, names=NAMES):
    raw = mne.io.RawArray(microvolts * 1e-6, mne.create_info(list(names), SFREQ, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, duration, list(map(str, markers))))


def read(path, **settings):
    """Return the unfiltered Epochs, and the notes as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        epochs = read_trials(path, **{"fmin": 0, "fmax": 0, **settings})
    return epochs, "\n".join(str(one.message) for one in caught if one.category is UserWarning)


def labels_of(epochs):
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def assert_is_the_recording(epochs, labels=SIDES, atol=0.02):
    np.testing.assert_allclose(epochs.get_data(units="uV"), trials(signal()), atol=atol)
    assert (labels_of(epochs), epochs.info["sfreq"]) == (list(labels), SFREQ)


def write_gdf(path, microvolts, names, events):
    """Write GDF 1.25 in records of a second, with (seconds, code, duration) events."""
    n, n_records = len(names), microvolts.shape[1] // SFREQ
    head = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2008010112000000"
    head += struct.pack("<q", 256 * (n + 1)) + bytes(44) + struct.pack("<qIII", n_records, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n + b"uV      " * n
    for kind, value in (("d", -327.67), ("d", 327.67), ("q", -32767), ("q", 32767)):
        head += struct.pack(f"<{kind}", value) * n
    head += b" " * 80 * n + struct.pack("<I", SFREQ) * n + struct.pack("<I", 3) * n + bytes(32 * n)
    body = np.rint(100 * microvolts).reshape(n, n_records, SFREQ).swapaxes(0, 1).astype("<i2")
    at, codes, lasting = np.array(events).T
    table = b"\3" + SFREQ.to_bytes(3, "little") + struct.pack("<I", len(events))
    columns = [(at * SFREQ + 1).astype("<u4"), codes.astype("<u2"), 0 * codes.astype("<u2")]
    columns.append((lasting * SFREQ).astype("<u4"))
    path.write_bytes(head + body.tobytes() + table + b"".join(c.tobytes() for c in columns))


def write_xdf(path, streams):
    """Write (name, type, nominal rate, time stamps, rows or texts) streams."""

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, stamps, rows) in enumerate(streams, start=1):
        is_text, stream = not isinstance(rows, np.ndarray), struct.pack("<I", number)
        facts = {"name": name, "type": kind, "nominal_srate": rate}
        facts["channel_count"] = 1 if is_text else rows.shape[1]
        facts["channel_format"] = "string" if is_text else "float32"
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in facts.items())
        samples = [
            b"\10"
            + struct.pack("<d", stamp)
            + (bytes([1, len(row)]) + row.encode() if is_text else row.astype("<f4").tobytes())
            for stamp, row in zip(stamps, rows, strict=True)
        ]
        content += chunk(2, stream + f"<info>{xml}</info>".encode())
        content += chunk(3, stream + b"\4" + struct.pack("<I", len(samples)) + b"".join(samples))
        content += chunk(4, stream + struct.pack("<dd", 0, 0))
    path.write_bytes(content)


def write_edf_with_pause(path, microvolts, after, seconds):
    """Write EDF+D in records of a second, with a pause of some `seconds` after some records."""

    def cells(width, *values):
        return "".join(str(value).ljust(width) for value in values).encode()

    n, labels = microvolts.shape[1] // SFREQ, dict(zip(ONSETS, SIDES, strict=True))
    parts = [cells(8, 0), cells(80, "X X X X", "Startdate X X X X")]
    parts += [cells(8, "02.03.24", "09.00.00", 256 * 5), cells(44, "EDF+D"), cells(8, n, 1)]
    parts += [cells(4, 4), cells(16, *NAMES, "EDF Annotations"), b" " * 320]
    parts += [cells(8, *[value] * 4) for value in ("uV", -327.68, 327.67, -32768, 32767)]
    parts += [b" " * 320, cells(8, SFREQ, SFREQ, SFREQ, 20), b" " * 128]
    for record, values in enumerate(np.split(np.rint(100 * microvolts).astype("<i2"), n, axis=1)):
        start = record + seconds * (record >= after)
        texts = ["", labels[record]] if record in labels else [""]
        entries = "".join(f"+{start}\x14{text}\x14\0" for text in texts)
        parts += [values.tobytes(), entries.encode().ljust(40, b"\0")]
    path.write_bytes(b"".join(parts))
