"""A Griffe extension: the docstrings' reStructuredText formulas and citations, as the site's Markdown."""

import re

from griffe import Extension

DISPLAYED = re.compile(r"^\.\. math::\s*(.+?)(?=\n\n|\Z)", re.DOTALL | re.MULTILINE)
INLINE = re.compile(r":math:`(.+?)`", re.DOTALL)
SOURCE = re.compile(r"^\.\. \[(\d+)\] ", re.MULTILINE)
CITATION = re.compile(r"\s+\[(\d+)\]_")


class AsMarkdown(Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = DISPLAYED.sub(lambda match: f"$${' '.join(match[1].split())}$$", obj.docstring.value)
            text = INLINE.sub(lambda match: f"${' '.join(match[1].split())}$", text)
            obj.docstring.value = CITATION.sub(r"&nbsp;(ref. \1)", SOURCE.sub(r"\1. ", text))
