"""Check that a network trained on SimulatedERD alone takes nothing from the labels.

shuffled  accuracy on 2b's test sessions, from 20 trials with their true labels and with shuffled ones
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import SUBJECTS, TEST, main, trials

import braindecode_aug as aug

MONTAGE = {"ch_names": ["C3", "Cz", "C4"], "sfreq": 80.0}


def shuffled(folder: Path) -> pd.DataFrame:
    """Fit each subject twice, with one seed."""
    rows, rng = [], np.random.default_rng(0)
    for subject in SUBJECTS:
        X, y = trials(folder, subject, ("2train",), 80)
        first = np.concatenate([np.flatnonzero(y == label)[:10] for label in (0, 1)])
        row = {"subject": subject}
        for name, labels in (("true", y[first]), ("shuffled", rng.permutation(y[first]))):
            erd = aug.SimulatedERD(1.0, ["left_hand", "right_hand"], **MONTAGE)
            classifier = aug.AugmentedEEGClassifier(
                "MShallowConvNet",
                [erd],
                whiten=True,
                n_steps=300,
                batch_size=32,
                module__sfreq=80,
                train_split=None,
                random_state=0,
                verbose=0,
            )
            row[name] = classifier.fit(X[first], labels).score(*trials(folder, subject, TEST, 80))
        rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(__doc__, "simulation", shuffled)
