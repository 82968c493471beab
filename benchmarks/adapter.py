"""Measure what SubjectAdapter gains by learning during use, on 2b's test sessions.

    python benchmarks/adapter.py FOLDER_2B in_use

adapt sees each test session's trials without their labels: all of them, or all of one class and a
third of the other's. partial_fit gets the 20 calibration trials one at a time.
"""

import copy
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import SUBJECTS, TEST, main

from braindecode_aug import SubjectAdapter, read_trials


def in_use(folder: Path) -> pd.DataFrame:
    """Score each subject before and after adapt, and after partial_fit in place of calibrate."""
    everyone, rows = read_trials(folder, resample=80), []
    X, y = everyone.get_data(), np.array(list(everyone.event_id))[everyone.events[:, 2] - 1]
    subjects, sessions = (everyone.metadata[key].to_numpy() for key in ("subject", "session"))
    for subject, seed in product(SUBJECTS, range(2)):
        others, rng = subjects != subject, np.random.default_rng(seed)
        pretrained = SubjectAdapter(random_state=seed).fit(
            everyone[others], sessions=sessions[others]
        )
        pool = ~others & (sessions == "2train")
        few = np.sort(np.concatenate([np.flatnonzero(pool & (y == c))[:10] for c in np.unique(y)]))
        adapter, stepwise = copy.deepcopy(pretrained).calibrate(X[few], y[few]), pretrained
        for row in few:
            stepwise.partial_fit(X[row], y[row])
        for session, rare in product(TEST, ("none", *np.unique(y))):
            test = np.flatnonzero(~others & (sessions == session))
            of_rare = test[y[test] == rare]
            test = np.setdiff1d(test, rng.permutation(of_rare)[len(of_rare) // 3 :])
            scores = {
                "calibrated": adapter.reset().score(X[test], y[test]),
                "adapted": adapter.adapt(X[test]).score(X[test], y[test]),
                "partial_fit": stepwise.score(X[test], y[test]),
            }
            classes = "even" if rare == "none" else "3 to 1"
            rows.append(
                {"subject": subject, "seed": seed, "session": session, "classes": classes, **scores}
            )
    table = pd.DataFrame(rows)
    print((100 * table.groupby("classes")[list(scores)].mean()).round(1))
    return table


if __name__ == "__main__":
    main(__doc__, "adapter", in_use)
