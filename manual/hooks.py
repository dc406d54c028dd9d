"""MkDocs hooks: hand every example to markdown-exec, make a page of each vignette, and typeset the formulas.

Vignettes run at their `--quick` size, or at full size if the environment has VIGNETTES=full.
"""

import ast
import html
import os
import re
import sys
import tempfile
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parent))  # the examples import `examples` too
from examples import BLOCK, ROOT, STORED

HIDDEN = "  # markdown-exec: hide"
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
AS_IN_TEX = {  # where a browser's defaults differ: space around functions, and none around a slash or a stop
    r"<mi>(ln|log|exp|det)</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
    r"<mo>(&#x0002[EF];)</mo>": r"<mtext>\1</mtext>",
}
VIGNETTE_LINK = re.compile(r"\[([^]]+)\]\(\.\./vignettes/(\w+)\.py\)")
CELL = re.compile(r"<td\b.*?</td>", re.DOTALL)
CODE = re.compile(r"<code>[^<]*</code>")
JOINT = re.compile(r"(?<=[a-z]{2}[._(=])(?=[^\s<)])")
IS_QUICK = os.environ.get("VIGNETTES") != "full"
SCRATCH = tempfile.TemporaryDirectory()  # for the files that examples write


def on_config(config):
    """The gallery's menu has the groups and the order of its page."""
    menu = next(entry["Gallery"] for entry in config.nav if "Gallery" in entry)
    for group in (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        pages = [{title: f"gallery/{name}.md"} for title, name in VIGNETTE_LINK.findall(group)]
        menu.append({group.partition("\n")[0]: pages})


def on_files(files, config):
    for script in sorted(ROOT.glob("vignettes/*.py")):
        files.append(File.generated(config, f"gallery/{script.stem}.md", content=_vignette_page(script)))
    return files


def on_page_markdown(markdown, page, **_):
    folder, is_vignette = tempfile.mkdtemp(dir=SCRATCH.name), page.file.src_uri.startswith("gallery/")

    def executed(block):
        source = "" if is_vignette else ' source="above"'
        return (
            f'```python exec="1" html="1" session="{page.file.src_uri}" workdir="{folder}"{source}\n'
            f'_output = __import__("examples").Output(globals()){HIDDEN}\n'
            f"{block[1]}_output.publish(figures_first={is_vignette}){HIDDEN}\n```\n"
        )

    if not is_vignette:
        markdown = re.sub(r"`vignettes/(\w+)\.py`(?!\])", r"[\g<0>](gallery/\1.md)", markdown)
        markdown = VIGNETTE_LINK.sub(r"[\1](gallery/\2.md)", markdown)
    # In a table's code, GitHub needs a bar escaped, and Python-Markdown would show the backslash.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace("\\|", "|"), markdown)
    return BLOCK.sub(executed, STORED.sub("", markdown))


def on_page_content(content, **_):
    """MathML needs no script from another site, so the manual also works offline."""

    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        for pattern, replacement in AS_IN_TEX.items():
            mathml = re.sub(pattern, replacement, mathml)
        return f'<{match[1]} class="formula">{mathml}</{match[1]}>'

    return FORMULA.sub(typeset, content)


def on_post_page(output, **_):
    """Let a table's long names break after a dot, underscore, bracket or "=" on a phone, not within a word."""

    def breakable(cell):
        return CODE.sub(lambda code: JOINT.sub("<wbr>", code[0]), cell[0])

    return CELL.sub(breakable, output)


def _vignette_page(script):
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    title, _, about = ast.get_docstring(module).partition("\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    arguments = [str(script), "--quick"] if IS_QUICK else [str(script)]
    size = " The output below is from `--quick`, whose few draws or small samples make estimates and tests rough."
    return f"""# {title.rstrip(".")}

{about}

Run it with `python vignettes/{script.name}`.{size if IS_QUICK and "--quick" in code else ""}

## Figures and output

```python
import runpy, sys
sys.argv = {arguments!r}
runpy.run_path(sys.argv[0], {{"print": print}}, "__main__")
```

## The script

```py
{code}
```
"""
