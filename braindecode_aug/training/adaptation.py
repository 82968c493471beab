"""Redirect pickles from 0.1.0, which name this module, to ``braindecode_aug.adaptation``.

Only pickle imports this file.
"""

import importlib
import sys

for _name in ("adapter", "frontend", "state"):
    sys.modules[f"{__name__}.{_name}"] = importlib.import_module(
        f"braindecode_aug.adaptation.{_name}"
    )
