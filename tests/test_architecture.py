"""The rules of doc/architecture.rst."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pdsolvers"
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
HELPERS = "_typing _blas _derived _kernels _names _levels _sums _threads _validation"
# Each may import those before it.
LAYERS = (
    f"{HELPERS} factorized graphs groups problem solvers constrained metric matrix_risk "
    "distributed penalties estimators model_selection reading datasets plot __init__"
).split()


def tree(module):
    return ast.parse((PACKAGE / module).read_text(encoding="utf-8"))


def imported_layers(module):
    for node in ast.walk(tree(module)):  # those inside functions too
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (parts[1] for parts in names if parts[0] == "pdsolvers")


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports_point_down(module):
    own = LAYERS.index(module.parts[0].removesuffix(".py"))
    assert set(imported_layers(module)) <= set(LAYERS[: own + 1])


def test_only_the_helpers_have_an_underscore():
    names = {part.removesuffix(".py") for module in MODULES for part in module.parts}
    assert {name for name in names if name.startswith("_")} == {*HELPERS.split(), "__init__"}


def test_a_constant_is_defined_once():
    homes = defaultdict(list)
    for module in MODULES:
        for node in tree(module).body:
            for target in getattr(node, "targets", ()):
                for name in re.findall(r"\b[A-Z][A-Z_]+\b", ast.unparse(target)):
                    homes[name].append(str(module))
    assert "ROUNDING_FLOOR" in homes
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}
