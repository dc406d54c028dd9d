"""What an example of the manual prints and draws. `python manual/examples.py` renews the stored output.

The site runs every example as it is built. The README and the tutorial are read in the repository too, so they
also keep their output, between the comments `output` and `end`.
"""

import base64
import contextlib
import html
import io
import os
import re
import tempfile
import textwrap
import warnings
from pathlib import Path

os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt

import paneltools as pt

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
STORED = re.compile(r"\n<!-- output -->\n.*?<!-- end -->\n", re.DOTALL)
STORING_PAGES = (ROOT / "README.md", ROOT / "docs" / "tutorial.md")


class Output:
    """Collects what the code that runs in `names` prints, warns of and draws, until `close`."""

    def __init__(self, names: dict) -> None:
        self.printed, self.show = io.StringIO(), names.get("print", print)
        self.catching = warnings.catch_warnings(record=True)
        self.caught = self.catching.__enter__()
        warnings.simplefilter("always", pt.PanelWarning)
        names["print"] = lambda *values, **options: print(*values, **{"file": self.printed} | options)

    def close(self) -> tuple[str, list[tuple[str, bytes]]]:
        """The text, and each figure's description and PNG. A doubt that a summary repeats is shown once."""
        self.catching.__exit__(None, None, None)
        text = "\n".join(line.rstrip() for line in self.printed.getvalue().strip("\n").splitlines())
        doubts = dict.fromkeys(str(one.message) for one in self.caught if one.category is pt.PanelWarning)
        unseen = [doubt for doubt in doubts if " ".join(doubt.split()) not in " ".join(text.split())]
        lines = [textwrap.fill(f"PanelWarning: {doubt}", 100) for doubt in unseen]
        figures = [_picture(plt.figure(number)) for number in plt.get_fignums()]
        plt.close("all")
        return "\n".join([*lines, text]).strip("\n"), figures

    def publish(self, figures_first: bool) -> None:
        text, figures = self.close()
        printed = f'<pre class="printed"><code>{html.escape(text)}</code></pre>' if text else ""
        drawn = "".join(
            f'<img class="drawn" alt="{html.escape(description)}" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            for description, png in figures
        )
        self.show(drawn + printed if figures_first else printed + drawn)


def _picture(figure: plt.Figure) -> tuple[str, bytes]:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=120, metadata={"Software": None})
    words = (text for ax in figure.axes for text in (ax.get_title(), ax.get_ylabel(), ax.get_xlabel()))
    return "Figure: " + ", ".join(
        dict.fromkeys(" ".join(text.split()) for text in words if text)
    ), png.getvalue()


def with_output(page: Path, pictures: Path) -> str:
    """The page's text with its examples' output of today. Their figures are written to the folder `pictures`."""
    names, count = {"__name__": "__main__"}, 0

    def run(block: re.Match) -> str:
        nonlocal count
        output = Output(names)
        exec(compile(block[1], str(page), "exec"), names)
        text, figures = output.close()
        parts = [f"```text\n{text}\n```"] if text else []
        for description, png in figures:
            count += 1
            name = f"{page.stem.lower()}-{count}.png"
            (pictures / name).write_bytes(png)
            parts.append(f"![{description}]({os.path.relpath(ROOT / 'docs' / 'assets' / name, page.parent)})")
        stored = "\n\n".join(parts)
        return block[0] + (f"\n<!-- output -->\n{stored}\n<!-- end -->\n" if parts else "")

    source = STORED.sub("", page.read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(run, source)


if __name__ == "__main__":
    for path in STORING_PAGES:
        path.write_text(with_output(path, ROOT / "docs" / "assets"), encoding="utf-8")
