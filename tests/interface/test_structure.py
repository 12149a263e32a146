"""The package keeps the shape that docs/architecture.md describes. import-linter checks the direction of imports."""

import ast
import graphlib
import re
from pathlib import Path

import mmf_plugin

PACKAGE = Path(mmf_plugin.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imported_by(tree):
    """The modules that one imports anywhere, even late or for types alone, or names in a string."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in TREES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"mmf_plugin(\.\w+)+", str(node.value)):
            yield node.value


def test_there_is_no_import_cycle():
    graph = {name: set(imported_by(tree)) & set(TREES) - {name} for name, tree in TREES.items()}
    exports = ast.parse((PACKAGE / "__init__.pyi").read_text()).body
    graph["mmf_plugin"] |= {f"mmf_plugin.{line.module}" for line in exports}  # what it imports on first use
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_warnings_have_one_channel():
    """`warnings.catch_warnings` changes the whole process, which is unsafe on threads."""
    users = [name for name, tree in TREES.items() if "warnings" in set(imported_by(tree))]
    assert users == ["mmf_plugin.errors"]
