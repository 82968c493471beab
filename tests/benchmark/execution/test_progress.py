"""The time left that a run announces."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from braindecode_aug.benchmark.execution import progress, queue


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
def test_the_time_left_counts_the_fits_that_are_still_running(n_workers, monkeypatch, capsys):
    workers = OneMinuteWorkers(n_workers)
    for module in (progress, queue):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: workers.now))
    monkeypatch.setattr(queue, "replace", lambda fit, **changes: fit)
    row = {"dataset": "simulated", "model": "eegnet", "augmentation": "none"}
    condition = SimpleNamespace(name="eegnet")
    fits = [
        Mock(key=str(key), row=row, condition=condition, shared_keys=list)
        for key in range(6 * n_workers)
    ]
    queue.Queue(fits, workers, Mock(), progress.Progress(True)).run()
    first_round = capsys.readouterr().err.splitlines()[:n_workers]
    # Five of the six rounds remain. The unfinished fits of the first round count in full.
    assert len(first_round) == n_workers
    assert {line.split("; ")[-1] for line in first_round} <= {
        "about 5 min left",
        "about 6 min left",
    }
