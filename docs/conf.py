"""Sphinx settings. Building needs no network."""

import ast
import inspect
import sys
import warnings
from importlib.metadata import version as installed
from pathlib import Path
from typing import Any

warnings.filterwarnings("ignore", "Montage name", FutureWarning)

project = "braindecode-aug"
copyright = "2026, the braindecode-aug developers"
release = installed(project)

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 4
autodoc_typehints = "none"
# Inherited docstrings of dependencies refer to their own manuals.
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"results": []}  # It has no subpages, and its tables need the width.
# So does the code of the first tutorial.
html_theme_options = {
    "secondary_sidebar_items": {"**": ["page-toc"], "tutorials/1_papers/plot_1_braindecode": []}
}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "FileNameSortKey",
    "nested_sections": False,
    "download_all_examples": False,
    "abort_on_example_error": True,
    "capture_repr": (),
    "reset_modules": ("matplotlib", "seaborn", "gallery.reset"),
}
sys.path.insert(0, str(Path(__file__).parent))


def own_docstring(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Show a model's docstring as written, without the sections that braindecode appends."""
    if what == "class" and name.startswith("braindecode_aug.models."):
        definition = ast.parse(inspect.getsource(obj)).body[0]
        lines[:] = (ast.get_docstring(definition) or "").splitlines()


def setup(app: Any) -> None:
    """Run that before numpydoc reads the docstring."""
    app.connect("autodoc-process-docstring", own_docstring, priority=100)
