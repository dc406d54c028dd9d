"""The levels of the architecture, and what an import costs."""

import ast
import pkgutil
import re
import subprocess
import sys

import pytest
from support import ROOT

LEVELS = [
    ["report"],
    ["core"],
    ["regression", "resample", "data"],
    ["tables", "gmm", "selection", "diagnostics"],
    ["var", "events", "production"],
    ["structural", "datasets"],
    ["storage"],
]
LEVEL_OF = {folder: level for level, folders in enumerate(LEVELS) for folder in folders}
PACKAGE = ROOT / "paneltools"


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}.".split(".") for alias in node.names]
            names = [parts for parts in names if parts[1:3] != ["core", "errors"]]  # every level raises them
            yield from (parts[1] for parts in names if parts[0] == "paneltools")


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py")))
def test_imports_point_down_the_levels(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        if path.parent.name == "comparison":  # a released path, which only re-exports
            continue
        for other in set(imported_folders(path)) - {folder, "__version__"}:
            assert LEVEL_OF[other] < LEVEL_OF[folder], f"{path} imports {other}"


def test_heavy_libraries_are_imported_on_first_use():
    code = "import sys; from paneltools import *; structural.indirect_inference; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"matplotlib", "numba", "joblib", "statsmodels", "linearmodels", "scipy.stats"}
    assert heavy & set(done.stdout.split()) == set()


def test_scipys_solvers_are_imported_on_first_use():
    start = "import sys, scipy.special; before = set(sys.modules)"
    code = f"{start}; from paneltools import *; print(*sys.modules.keys() - before)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert {"scipy.linalg", "scipy.sparse"}.isdisjoint(done.stdout.split())


def test_a_first_var_does_not_wait_for_the_solvers_of_other_estimators():
    fit = "pt.pvar('ik + cfk', pt.datasets.investment_panel(500)).irf()"
    # An older scipy.special imports the solvers itself.
    start = "import sys, scipy.special; before = set(sys.modules); import paneltools as pt"
    code = f"{start}; {fit}; print(*sys.modules.keys() - before)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert {"scipy.linalg", "scipy.sparse", "paneltools.regression.result"} & set(
        done.stdout.split()
    ) == set()


RELEASED_PATHS = """
core.columns.group_sums core.design.design core.design.variable core.formula.parse_equation
core.linalg.least_squares_map core.result.Result core.result.count_dropped core.spec.Spec core.panel.Panel
core.scope.Scope resample.draws.resample data.comparison.build.table data.table
"""


def test_every_path_that_the_manual_has_listed_can_be_imported():
    listed = re.findall(r"^::: paneltools\.(\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    for path in [*listed, *RELEASED_PATHS.split()]:
        assert callable(pkgutil.resolve_name(f"paneltools.{path}")), path
