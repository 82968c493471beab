"""The time left that a run announces."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from braindecode_aug.benchmark.execution import progress, queue
from braindecode_aug.benchmark.planning.planner import Planner
from tests.support import quick_study


class OneMinuteWorkers:
    """Every fit takes one minute of a simulated clock."""

    def __init__(self, count):
        self.count, self.now, self.running = count, 0.0, []

    def has_room(self):
        return len(self.running) < self.count

    def start(self, fit):
        self.running.append((self.now + 60, fit))

    def collect(self):
        self.now, fit = self.running.pop(0)
        return [(fit, {"score": 0.5, "time": 60.0})]


@pytest.mark.parametrize("n_workers", [1, 2, 16])
def test_the_time_left_counts_the_fits_that_are_still_running(
    n_workers, tmp_path, monkeypatch, capsys
):
    workers = OneMinuteWorkers(n_workers)
    for module in (progress, queue):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: workers.now))
    plan = Planner(quick_study(models="csp-lda")).plan(tmp_path, "cpu", lambda items, *_: items)
    fits = [replace(plan.fits[0], key=str(key)) for key in range(6 * n_workers)]
    queue.Queue(fits, workers, Mock(), progress.Progress(True)).run()
    first_round = capsys.readouterr().err.splitlines()[:n_workers]
    # Five of the six rounds remain. The unfinished fits of the first round count in full.
    assert len(first_round) == n_workers
    assert {line.split("; ")[-1] for line in first_round} <= {
        "about 5 min left",
        "about 6 min left",
    }
