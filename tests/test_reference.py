"""Run the reference cases (values from Stata, R, gretl and published tables) where they are present."""

import json
import runpy

import pytest
from support import SHARED

REFERENCE = SHARED / "reference"
HOLDING = [
    "*.json",
    "beyond/diagnostics.json",
    "faults/core.json",
    "faults/effects.json",
    "faults/files.json",
    "beyond/effects.json",
    "faults/gmm.json",
    "faults/prodfn.json",
    "faults/var.json",
    "beyond/pvar.json",
    "beyond/paper.json",
    "beyond/prodfn.json",
    "beyond/dpgmm.json",
]
CASES = [
    pytest.param(case, id=f"{path.parent.name}-{path.stem}-{case['id']}")
    for pattern in HOLDING
    for path in sorted(REFERENCE.glob(pattern))
    for case in json.loads(path.read_text())
]


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
@pytest.mark.parametrize("case", CASES)
def test_reference_case_holds(case):
    faults = runpy.run_path(str(REFERENCE / "check.py"))["faults"]
    assert faults(case) == []
