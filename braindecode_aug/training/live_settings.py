"""Make a setting that is changed on a trained skorch net take effect."""

import warnings
from typing import Any, ClassVar, Self

import torch
from braindecode import EEGClassifier
from skorch.exceptions import DeviceWarning

from .._core.devices import available_devices, refuse_absent_gpu, resolve_device
from .transform_params import nested_params, with_nested_params

# skorch reads these once, when it initialises. Any other is read at each use.
_READ_ONCE = ("module", "criterion", "optimizer", "callbacks", "compile", "lr", "device")
# What may hold tensors, besides the network, criterion and optimiser that skorch knows of.
_MAY_HOLD_TENSORS = ["callbacks", "transforms", "module", "criterion", "_last_window_inds_"]


class LiveSettings(EEGClassifier):
    """An ``EEGClassifier`` that follows its settings, however and whenever they are changed.

    skorch ignores an attribute that is assigned after a fit, keeps the old callbacks and device
    in ``set_params``, forgets a new setting of the optimiser, and fails on one of a loader.
    """

    assigned_: ClassVar[frozenset[str]] = frozenset()  # since the net was initialised

    def __setattr__(self, name: str, value: Any) -> None:
        is_setting = name.partition("__")[0] in _READ_ONCE
        if is_setting and vars(self).get("initialized_") and vars(self).get(name) is not value:
            self.__dict__["assigned_"] = self.assigned_ | {name}
        if name == "transforms":
            # skorch would take a lone transform, being a torch module, for one that it must train.
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def get_params(self, deep: bool = True, **kwargs: Any) -> dict[str, Any]:
        params = super().get_params(deep=deep, **kwargs)
        return {**params, **nested_params(self.transforms)} if deep else params

    def set_params(self, **params: Any) -> Self:
        names = set(params)
        nested = {key: params.pop(key) for key in list(params) if key.startswith("transforms__")}
        transforms = params.pop("transforms", self.transforms)
        self.transforms: Any = with_nested_params(transforms, nested) if nested else transforms
        if "callbacks" in params:
            self.callbacks: Any = params["callbacks"]
        if self.initialized_:
            self._set_on_initialized(params)
        else:
            super().set_params(**params)
        self.__dict__["assigned_"] = self.assigned_ - names
        return self

    def initialize(self) -> Self:
        self._resolve_auto()
        refuse_absent_gpu(self.device or "cpu")
        self.__dict__["assigned_"] = frozenset()
        return super().initialize()

    def _set_on_initialized(self, params: dict[str, Any]) -> None:
        for_skorch = {}
        for name, value in params.items():
            owner = name.partition("__")[0]
            if (
                owner in ("iterator_train", "iterator_valid", "dataset", "device")
                or name == "optimizer"
            ):
                self.__dict__[name] = value
                continue
            for_skorch[name] = value
            if owner == "optimizer" and not name.startswith("optimizer__param_groups__"):
                self.__dict__[name] = value  # for the next fit, and for clones
        if "device" in params:
            self._move_to_device()
        if "optimizer" in params:
            self._initialize_optimizer()
        super().set_params(**for_skorch)
        if params.keys() & {"lr", "optimizer__lr"}:
            for group in self.optimizer_.param_groups:
                if "initial_lr" in group:  # from which a scheduler starts
                    group["initial_lr"] = group["lr"]

    def _resolve_auto(self) -> None:
        if vars(self)["device"] == "auto":
            self.__dict__["device"] = str(resolve_device("auto"))

    def _move_to_device(self) -> None:
        self._resolve_auto()
        device = resolve_device(self.device or "cpu")
        parts = [p for p in (self.module_, self.criterion_) if isinstance(p, torch.nn.Module)]
        together = torch.nn.ModuleList(parts)
        before = list(together.parameters())
        state = self.optimizer_ and self.optimizer_.state_dict()
        together.to(device)
        if self.optimizer_ is None:
            return
        # For some devices PyTorch makes new parameters, of which the optimiser knows nothing.
        moved = dict(zip(before, together.parameters(), strict=True))
        for group in self.optimizer_.param_groups:
            group["params"] = [moved.get(parameter, parameter) for parameter in group["params"]]
        self.optimizer_.load_state_dict(state)  # which goes where the parameters now are

    def __getstate__(self) -> dict[str, Any]:
        known = self.cuda_dependent_attributes_
        if not self.initialized_ or str(self.device or "cpu") == "cpu":
            return super().__getstate__()
        # skorch moves only the attributes with these prefixes to a device that exists.
        self.cuda_dependent_attributes_: list[str] = [*known, *_MAY_HOLD_TENSORS]
        try:
            return {**super().__getstate__(), "cuda_dependent_attributes_": known}
        finally:
            self.cuda_dependent_attributes_ = known

    def __setstate__(self, state: dict[str, Any]) -> None:
        wanted = state["device"]
        is_absent = str(wanted or "cpu").removesuffix(":0") not in available_devices()
        if is_absent and state["initialized_"]:
            warnings.warn(f"{wanted} is not available; using the CPU.", DeviceWarning, stacklevel=2)
        super().__setstate__({**state, "device": "cpu"} if is_absent else state)
        if not state["initialized_"]:
            self.__dict__["device"] = wanted


def apply_assigned(net: LiveSettings) -> None:
    """Let settings that were assigned as attributes take effect, as by ``set_params``."""
    if net.initialized_ and net.assigned_:
        net.set_params(**{name: vars(net)[name] for name in net.assigned_})
