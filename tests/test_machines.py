"""GPUs, downloads and disks that this machine may not have."""

import errno
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from braindecode.augmentation.functional import bandstop_filter
from torch.overrides import TorchFunctionMode
from typer.testing import CliRunner

import braindecode_aug as aug
from braindecode_aug._core.devices import resolve_device
from braindecode_aug.benchmark.execution import local, workers
from braindecode_aug.cli import app
from braindecode_aug.datasets import simulate_epochs
from braindecode_aug.generative.lookup import TRANSFORMS
from braindecode_aug.models import fast_layers
from braindecode_aug.transforms.base import apply_to_batch
from braindecode_aug.transforms.on_device import BandstopFilter, GaussianNoise, band_stop
from tests.datasets.test_moabb_datasets import FILES, write_competition_files
from tests.support import LogPower, quick_study, run


@pytest.fixture
def gpus(monkeypatch):
    def attach(*capabilities, built_for=("sm_75", "sm_80", "sm_86"), gigabytes=8):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(capabilities))
        monkeypatch.setattr(torch.cuda, "get_device_capability", capabilities.__getitem__)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "A card")
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: list(built_for))
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (gigabytes * 2**30,) * 2)

    return attach


def test_a_card_without_kernels_is_passed_over_or_refused(gpus):
    gpus((7, 0))
    with pytest.warns(UserWarning, match=r"no kernels for cuda:0 \(A card"):
        assert resolve_device("auto").type == "cpu"
    with pytest.raises(ValueError, match="no kernels for cuda:0"):
        resolve_device("cuda")
    gpus((7, 0), (8, 9))
    with pytest.warns(UserWarning, match="no kernels"):
        assert workers.devices_for("auto", 2) == ["cuda:1"] * 2
    gpus((12, 0), built_for=("sm_86", "compute_86"))  # compiled when it is first used
    assert resolve_device("auto").type == "cuda"


@pytest.mark.parametrize(("n_gpus", "jobs", "expected"), [(1, -1, 4), (2, -1, 8), (1, 20, 20)])
def test_a_gpus_memory_limits_the_workers(gpus, monkeypatch, n_gpus, jobs, expected):
    gpus(*[(8, 6)] * n_gpus)
    monkeypatch.setattr(local, "cpu_count", lambda: 64)
    monkeypatch.setattr(local, "_new_pool", Mock())
    said = []
    assert local.open_workers(jobs, "auto", None, said.append).count() == expected
    assert len(said) == (jobs == -1)


def test_only_the_cpu_gets_channels_last_maps():
    assert not fast_layers.as_map(torch.zeros(2, 3, 4)).is_contiguous()
    assert fast_layers.as_map(torch.zeros(2, 4, 3, device="meta").mT).is_contiguous()


@pytest.mark.parametrize("kind", [*TRANSFORMS.values(), GaussianNoise, BandstopFilter])
def test_no_transform_waits_for_the_device(kind):
    class Copies(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            from_cpu = function in (torch.tensor, torch.as_tensor, torch.Tensor.new_tensor) or (
                function is torch.Tensor.to and args[0].is_cpu
            )
            assert not (from_cpu and result.is_meta) or "non_blocking" in (kwargs or {})
            return result

    epochs = simulate_epochs(n_trials=8, duration=1.5, sfreq=80)
    offered = {"donors": simulate_epochs(2, n_trials=8, duration=1.5), "sfreq": 80, "n_steps": 1}
    taken = {
        name: value for name, value in offered.items() if name in kind.__init__.__annotations__
    }
    transform = kind(probability=1.0, **taken)
    transform = transform.fit(epochs) if hasattr(transform, "fit") else transform
    X, y = torch.zeros(8, 9, 120, device="meta"), torch.zeros(8, dtype=torch.int64, device="meta")
    batch = aug.Batch(X, y, classes=np.array(["left_hand", "right_hand"]), ch_names=epochs.ch_names)
    apply_to_batch(transform, batch)  # The first batch moves what was learned.
    with Copies():  # A meta tensor also refuses to be read back.
        assert apply_to_batch(transform, batch).X.is_meta


@pytest.mark.parametrize(
    ("sfreq", "n_times", "bandwidth"), [(250, 1001, 1), (80, 1000, 3), (128, 50, 1)]
)
def test_the_band_stop_is_braindecodes(sfreq, n_times, bandwidth):
    X, centres = 3 + torch.randn(3, 2, n_times), np.array([2.6, 11.3, 36.0])
    expected = bandstop_filter(X, None, sfreq, bandwidth, centres)[0]
    found = band_stop(X, torch.tensor(centres).float(), bandwidth, sfreq)
    torch.testing.assert_close(found, expected, atol=2e-3, rtol=0)


def test_the_noise_is_like_braindecodes():
    from braindecode import augmentation
    from scipy.stats import ks_2samp

    X = torch.zeros(200, 2, 20)
    ours, theirs = (kind(0.5, 0.3, 0)(X) for kind in (GaussianNoise, augmentation.GaussianNoise))
    assert 80 < ours.any(dim=(1, 2)).sum() < 120
    assert ks_2samp(ours[ours != 0], theirs[theirs != 0]).pvalue > 0.01


@pytest.mark.slow
def test_files_that_are_there_need_no_network_and_a_download_is_announced(
    downloads, monkeypatch, capsys
):
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    mirror = Mock()
    monkeypatch.setattr("moabb.datasets.base.BaseDataset.sourcedata_path", mirror)
    write_competition_files(downloads, *FILES["BNCI2014_004"])
    assert len(aug.read_trials("2b", subjects="1")) == 30
    assert "MB" in capsys.readouterr().err
    with pytest.raises(ConnectionError, match="on a machine with a network"):
        aug.read_trials("2b", subjects="2")
    assert not mirror.called


@pytest.mark.slow
def test_moabbs_warning_that_it_needs_the_whole_dataset_is_passed_on(downloads, monkeypatch):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "nemar")
    # The mirror cannot tell which files are one subject's.
    monkeypatch.setattr("moabb.datasets.download._sourcedata_files_for_subject", lambda *_: None)
    monkeypatch.setattr("nemar.download", Mock(side_effect=OSError("the test has cut the network")))
    with pytest.warns(RuntimeWarning, match="whole"), pytest.raises(ConnectionError):
        aug.read_trials("2b", subjects="1")


@pytest.mark.slow
def test_a_licence_and_an_output_that_cannot_be_written_get_plain_errors(downloads, tmp_path):
    shown = CliRunner().invoke(app, ["inspect", "Shin2017A", "--subjects", "1"])
    assert (shown.exit_code, "data.options.accept=true" in shown.output) == (2, True)
    (tmp_path / "file").touch()
    for flags in ([], ["--dry-run"]):
        shown = CliRunner().invoke(
            app, ["benchmark", "--output", str(tmp_path / "file" / "out"), *flags]
        )
        assert (shown.exit_code, "Choose another --output" in shown.output) == (2, True)


@pytest.mark.skipif(not torch.set_flush_denormal(False), reason="This processor cannot flush.")
def test_a_fit_rounds_subnormal_numbers_to_zero_and_the_caller_does_not(tmp_path):
    subnormal, doubled = torch.tensor(1e-40), []

    class Probe(LogPower):
        def forward(self, x):
            doubled.append((2 * subnormal).item())
            return super().forward(x)

    run(quick_study(), tmp_path, models={"power": Probe}, device="cpu")
    assert doubled[-1] == 0 < (2 * subnormal).item()


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "save", Mock(side_effect=OSError("80 requested and 10 written")))
    with pytest.raises(OSError, match="disk is full.*another --output") as error:
        run(quick_study(), tmp_path)
    assert error.value.errno == errno.ENOSPC
