"""What import-linter cannot see."""

import ast
from pathlib import Path

import pytest

import braindecode_aug

FILES = sorted(Path(braindecode_aug.__file__).parent.rglob("*.py"))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_names(path):
    """Return the private names that a file defines, and those that it takes from an object."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if is_own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
    return set(filter(is_private, defined)), set(filter(is_private, used))


@pytest.mark.slow
def test_no_module_uses_the_private_members_of_another():
    names = {path: private_names(path) for path in FILES}
    ours = set().union(*(defined for defined, _ in names.values()))
    borrowed = {path.name: (used - defined) & ours for path, (defined, used) in names.items()}
    assert {file: found for file, found in borrowed.items() if found} == {}
