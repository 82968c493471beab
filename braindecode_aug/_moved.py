"""Find the modules that have moved since a release, whose pickles still name them."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "benchmark.execution.places": "benchmark.execution.local",
    "generative.csgan_compact": "generative.csgan.compact",
    "generative.csgan_paper": "generative.csgan.paper_networks",
    "generative.csgan_training": "generative.csgan.stored_trials",
    "generative.donors": "generative.transfer.donors",
    "models.blocks": "models.base",
    "spatial.transformer": "spatial.whitening",
    "training.adaptation": "adaptation",
    "training.adaptation.adapter": "adaptation.adapter",
    "training.adaptation.frontend": "adaptation.frontend",
    "training.adaptation.state": "adaptation.state",
}


class MovedModules(MetaPathFinder, Loader):
    """Imports a module under its former name."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == __package__ and name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = _MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f"{__package__}.{new}")
