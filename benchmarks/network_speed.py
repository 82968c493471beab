"""The sections of speed.py that time networks: single steps, their memory, and whole fits."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import braindecode.models as stock_models
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.augmentation import AugmentedDataLoader
from timing import side_by_side
from torch.nn import functional as F
from torch.utils.flop_counter import FlopCounterMode

import braindecode_aug as aug
from braindecode_aug._core import products

NETWORKS = ("ShallowFBCSPNet", "EEGNet", "Deep4Net", "EEGTCNet", "CTNet", "ATCNet", "EEGConformer")
OWN = "MShallowConvNet"
_MANY_TURNS = 15  # for ratios near 1, which a machine's drift would otherwise hide
_TURNS_OF_TINY_WORK = 100


class LayerByLayer(aug.models.MShallowConvNet):
    """MShallowConvNet as its paper draws it, with two separate convolutions. Its outputs are ours."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = F.pad(x, (14, 15))[:, None]
        for layer in (self.conv_time, self.conv_spat):
            x = F.conv2d(x, layer.weight.renorm(2, 0, self.conv_max_norm), layer.bias)
        x = F.avg_pool2d(x.square(), (1, 75), (1, 22))
        return self.final_layer(self.drop(self.bnorm(self.pool_nonlin(x)).flatten(1)))


def rivals(name: str) -> tuple[Any, Any]:
    """Return the stock class and ours."""
    if name == OWN:
        return LayerByLayer, aug.models.MShallowConvNet
    return getattr(stock_models, name), getattr(aug.models, f"Fast{name}")


def by_default_library(work: Callable[[], Any]) -> Callable[[], Any]:
    """Make a function leave all matrix products to PyTorch."""

    def by_pytorch() -> Any:
        least, products._LEAST_WORK = products._LEAST_WORK, np.inf
        try:
            return work()
        finally:
            products._LEAST_WORK = least

    return by_pytorch


@dataclass(frozen=True)
class NetworkSpeed:
    """Times networks on a device."""

    device: torch.device

    def networks(self) -> None:
        """One training step on 64 trials of 1,000 samples."""
        square = torch.randn(2048, 2048, device=self.device)
        (seconds,) = side_by_side(self._waiting(lambda: square @ square), repeats=2)
        print(f"  Matrix products run at {2 * 2048**3 / seconds / 1e9:.0f} GFLOP/s")
        for n_chans, name in itertools.product((22, 3), (*NETWORKS, OWN)):
            steps = [self._step(cls, (64, n_chans, 1000)) for cls in rivals(name)]
            slow, fast = side_by_side(*steps, repeats=2, turns=2)
            memory = " → ".join(f"{self._peak(step) / 1e6:3.0f}" for step in steps)
            print(
                f"  {name:16} {n_chans:2} channels {slow * 1e3:6.1f} → {fast * 1e3:5.1f} ms "
                f"{slow / fast:4.1f}×; {memory} MB"
            )

    def peak(self) -> None:
        """One step on 64 × 22 × 751: stock, compiled stock, ours by MKL as in 0.3.0, and ours."""
        square = torch.randn(2048, 2048)
        ways = (lambda: square @ square, lambda: products.product(square, square))
        seconds = side_by_side(*ways, repeats=1, turns=_MANY_TURNS)
        usual, chosen = (2 * 2048**3 / one / 1e9 for one in seconds)
        print(
            f"  Matrix products: {usual:.0f} GFLOP/s by PyTorch's default, {chosen:.0f} by our choice"
        )
        for name in (*NETWORKS[:3], OWN):
            stock, ours = rivals(name)
            steps = [self._step(stock, (64, 22, 751), is_compiled) for is_compiled in (False, True)]
            own = self._step(ours, (64, 22, 751))
            times = side_by_side(*steps, by_default_library(own), own, repeats=2, turns=_MANY_TURNS)
            with FlopCounterMode(display=False) as counter:  # products and convolutions, and no FFT
                own()
            share = counter.get_total_flops() / times[3] / 1e9 / max(usual, chosen)
            print(
                f"  {name:16} {', '.join(f'{one * 1e3:5.1f}' for one in times)} ms; "
                f"{times[1] / times[3]:.1f}× compiled, {times[2] / times[3]:.2f}× MKL; "
                f"{share:.0%} of the peak"
            )

    def shapes(self) -> None:
        """How many times as fast as stock a step or a prediction is on small batches."""
        print(f"  {'':24}" + "".join(f"{name[:8]:>9}" for name in (*NETWORKS, OWN)))
        cases = (("step", self._step, 1), ("step", self._step, 20), ("predict", self._predict, 1))
        for (kind, make, n_trials), n_chans in itertools.product(cases, (3, 22)):
            shape, ratios = (n_trials, n_chans, 320), []
            for name in (*NETWORKS, OWN):
                works = [make(cls, shape) for cls in rivals(name)]
                turns = _TURNS_OF_TINY_WORK if n_trials == 1 else _MANY_TURNS
                slow, fast = side_by_side(*works, repeats=2, turns=turns)
                ratios.append(f"{slow / fast:8.2f}×")
            print(f"  {kind:8}{' × '.join(map(str, shape)):16}" + "".join(ratios))

    def fits(self) -> None:
        """Whole fits of 3 epochs on 288 trials of 22 × 1000, with a label mixer."""
        common = {"batch_size": 64, "train_split": None, "verbose": 0, "lr": 1e-3, "max_epochs": 3}
        common["device"] = str(self.device)
        X = np.random.default_rng(0).standard_normal((288, 22, 1000), dtype=np.float32)
        y = np.arange(288) % 4
        for name in NETWORKS:
            ours = aug.AugmentedEEGClassifier(name, [aug.CropCatTemporal()], **common)
            theirs = EEGClassifier(
                name,
                criterion=aug.MixedCrossEntropyLoss,
                optimizer=torch.optim.AdamW,
                iterator_train=AugmentedDataLoader,
                iterator_train__transforms=[aug.CropCatTemporal()],
                iterator_train__drop_last=False,
                **common,
            )
            slow, fast = (self._seconds(lambda net=net: net.fit(X, y)) for net in (theirs, ours))
            print(f"  {name:16} {slow:5.1f} → {fast:4.1f} s {slow / fast:4.1f}×")

    def small(self) -> None:
        """MShallowConvNet for 300 epochs on 20 trials of 22 × 320, where an epoch is one batch."""
        X = np.random.default_rng(0).standard_normal((20, 22, 320), dtype=np.float32)
        inside: list[float] = []

        class Timed(aug.AugmentedEEGClassifier):
            def train_step(net, batch: Any, **fit_params: Any) -> Any:
                start, step = time.perf_counter(), super().train_step
                result = self._waiting(lambda: step(batch, **fit_params))()
                inside.append(time.perf_counter() - start)
                return result

        classifier = Timed(
            OWN, max_epochs=300, train_split=None, verbose=0, device=str(self.device)
        )
        for _ in range(2):  # The first fit pays for imports.
            inside.clear()
            total = self._seconds(lambda: classifier.fit(X, np.arange(20) % 2))
        print(f"  {total:.2f} s, of which {1 - sum(inside) / total:.1%} outside the training step")

    def _step(
        self, cls: Any, shape: tuple[int, int, int], is_compiled: bool = False
    ) -> Callable[[], Any]:
        X, y = torch.randn(shape, device=self.device), torch.randint(4, shape[:1]).to(self.device)
        model = cls(n_chans=shape[1], n_outputs=4, n_times=shape[2]).to(self.device)
        model = torch.compile(model) if is_compiled else model
        optimizer = torch.optim.AdamW(model.parameters())

        def step() -> None:
            optimizer.zero_grad()
            F.cross_entropy(model(X), y).backward()
            optimizer.step()

        return self._waiting(step)

    def _predict(self, cls: Any, shape: tuple[int, int, int]) -> Callable[[], Any]:
        X = torch.randn(shape, device=self.device)
        model = cls(n_chans=shape[1], n_outputs=4, n_times=shape[2]).to(self.device).eval()
        return self._waiting(torch.no_grad()(lambda: model(X)))

    def _waiting(self, work: Callable[[], Any]) -> Callable[[], Any]:
        """Make a function return only when the device has finished its work."""

        def work_and_wait() -> Any:
            result = work()
            if self.device.type != "cpu":
                torch.accelerator.synchronize(self.device)
            return result

        return work_and_wait

    def _seconds(self, work: Callable[[], Any]) -> float:
        start = time.perf_counter()
        self._waiting(work)()
        return time.perf_counter() - start

    def _peak(self, step: Callable[[], Any]) -> float:
        """Return the most bytes of tensors that a step holds at once, beyond those it began with."""
        activities = [torch.profiler.ProfilerActivity.CPU]
        with torch.profiler.profile(activities=activities, profile_memory=True) as profile:
            step()
        events = sorted(profile.profiler.kineto_results.events(), key=lambda e: e.start_ns())
        return max(itertools.accumulate(e.nbytes() for e in events if e.name() == "[memory]"))
