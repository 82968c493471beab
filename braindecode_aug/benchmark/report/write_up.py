"""The files with which a run can be repeated and cited: its study, its methods and its references."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from ..._core.arguments import spelling
from . import tables
from .answer import Answer
from .findings import Findings
from .statistics import TESTS

# The first line of each file has this mark, so that a user's file of that name is never replaced.
MARK = "Written by braindecode-aug"
_BIBLIOGRAPHY = Path(__file__).with_name("references.bib")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=jinja2.select_autoescape(["html"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["python"] = repr  # so that no name can become code
_TEMPLATES.filters["text"] = lambda value: tables.escape_markdown(" ".join(str(value).split()))


def fill_template(name: str, answer: Answer, **values: Any) -> str:
    """Render "report.html" or "methods.md", which both read the run and its conclusions."""
    run = {"answer": answer, "findings": answer.findings, "about": answer.findings.about}
    return _TEMPLATES.get_template(name).render(**run, **values, tables=tables, tests=TESTS)


def write_up(findings: Findings) -> dict[str, str]:
    """Return the content of each file, by its name."""
    about, study = findings.about, resolved_study(findings.about)
    chains = findings.scores["augmentation"].unique()
    steps = dict.fromkeys(step for chain in chains for step in chain.split("+"))
    settings = {name: _table_of(study["model"], name) for name in findings.scores["model"].unique()}
    settings |= {name: _table_of(study["augmentation"], name) for name in steps}
    topics = {name: table.pop("use", name.partition("(")[0]) for name, table in settings.items()}
    entries, keywords = {}, {}
    for entry in _BIBLIOGRAPHY.read_text(encoding="utf-8").strip().split("\n\n"):
        key = "@" + re.findall(r"\{(\w+),", entry)[0]
        entries[key] = entry
        keywords[key] = spelling(re.findall(r"keywords = \{(.*)\}", entry)[0]).split(",")

    def cite(name: str) -> str:
        """Return a citation of the sources whose keywords include a name, for Pandoc."""
        keys = [key for key, words in keywords.items() if spelling(topics.get(name, name)) in words]
        return f" [{'; '.join(keys)}]" if keys else ""

    trainings: dict[str, tuple[Any, list[str]]] = {}  # with the networks that share each
    for model, training in about.get("training", {"Each network": study["training"]}).items():
        trainings.setdefault(repr(training), (training, []))[1].append(model)
    facts = {"study": study, "settings": settings, "steps": steps, "trainings": trainings.values()}
    methods = fill_template("methods.md", Answer(findings), cite=cite, **facts)
    cited = [entry for key, entry in entries.items() if re.search(rf"{key}\b", methods)]
    toml = tomli_w.dumps(_without_none(study))
    files = {
        "study.toml": f"# {MARK}. To repeat the run: braindecode-aug benchmark study.toml\n{toml}",
        "methods.md": f"<!-- {MARK}. -->\n{methods}\n",
        "references.bib": "\n\n".join([f"% {MARK}.", *cited]) + "\n",
    }
    return files | ({"rerun.py": rerun_script(about)} if about.get("own_objects") else {})


def resolved_study(
    about: Mapping[str, Any], study: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return the run's study, or another, with the defaults of the run's models and steps filled in."""
    resolved = dict(study or about["study"])
    for kind, defaults in about.get("defaults", {}).items():
        written = {spelling(name): name for name in resolved[kind]}
        resolved[kind] = dict(resolved[kind])
        for name, values in defaults.items():
            name = written.get(spelling(name), name)
            resolved[kind][name] = values | resolved[kind].get(name, {})
    if study is None:
        resolved["data"] = resolved["data"] | about.get("paths", {})
        resolved["protocol"] = resolved["protocol"] | {"name": about["protocol"]}
    return resolved


def rerun_script(about: Mapping[str, Any]) -> str:
    """Write the Python that repeats a run with the user's own objects, which a study cannot hold."""
    objects = about["own_objects"]
    lines = [f"# {MARK}.", "from pathlib import Path", ""]
    lines.append("from braindecode_aug.benchmark import run_benchmark")
    for module, name in sorted({tuple(pair) for entry in objects for pair in entry["imports"]}):
        if module != "__main__" and all(map(str.isidentifier, [*module.split("."), name])):
            lines.append(f"from {module} import {name}")
        else:
            lines.append(f"# Define {name} of {module} here.")
    lines += ["", 'study, models, transforms = Path(__file__).with_name("study.toml"), {}, {}']
    lines += [f"{entry['kind']}[{entry['name']!r}] = {entry['code']}" for entry in objects]
    end = 'results = run_benchmark(study, study.with_name("rerun"), models=models, transforms=transforms)'
    return "\n".join([*lines, end, ""])


def _table_of(of_kind: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return the settings of a model or a step, without those that its name varies."""
    by_spelling = {spelling(key): table for key, table in of_kind.items()}
    table = by_spelling.get(spelling(name.partition("(")[0]), {})
    return {k: v for k, v in table.items() if k not in ("vary", "training", *table.get("vary", ()))}


def _without_none(value: Any) -> Any:
    """Drop unset keys and empty tables. TOML has no None, so within a list it becomes "null"."""
    if isinstance(value, dict):
        table = {key: _without_none(item) for key, item in value.items() if item is not None}
        return {key: item for key, item in table.items() if item != {}}
    if isinstance(value, list):
        return ["null" if item is None else _without_none(item) for item in value]
    return value
