"""Run every vignette at its small size, and every Python block of the manual, a page at a time."""

import inspect
import re
import runpy
import sys

import pytest
from support import ROOT

import paneltools as pt

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text()
]
pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.mark.parametrize("script", sorted(ROOT.glob("vignettes/*.py")), ids=lambda path: path.stem)
def test_vignette_runs_and_reports(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert all(path.stat().st_size for path in tmp_path.glob("output/*"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_manual_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    assert blocks
    names = {"__name__": "manual"}
    for block in blocks:
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs" / "tutorial.md"], ids=lambda path: path.stem
)
def test_stored_output_is_that_of_today(page, tmp_path):
    """If it is not, run `python manual/examples.py`."""
    fresh = runpy.run_path(str(ROOT / "manual" / "examples.py"))["with_output"](page, tmp_path)
    stored, decimal = page.read_text(encoding="utf-8"), re.compile(r"-?\d+\.\d+")
    assert decimal.sub("#", fresh).split() == decimal.sub("#", stored).split()
    for new, old in zip(decimal.findall(fresh), decimal.findall(stored), strict=True):
        assert float(new) == pytest.approx(float(old), abs=1.1 * 0.1 ** len(old.partition(".")[2]))
    assert all((ROOT / "docs" / "assets" / picture.name).exists() for picture in tmp_path.iterdir())


def test_the_gallery_lists_every_vignette():
    listed = re.findall(r"vignettes/(\w+)\.py", (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(script.stem for script in ROOT.glob("vignettes/*.py"))


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    )
    public = {
        f"{module.__name__}.{name}"
        for module in (pt, pt.prepare, pt.datasets, pt.structural, pt.structural.models)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }
    assert not public - listed
