"""A Griffe extension that fits the NumPy-style docstrings to the site: formulas, citations and defaults."""

import re
from itertools import groupby

from griffe import DocstringParameter, DocstringSectionParameters, Extension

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

    def on_function(self, *, func, **_):
        for parameter in func.parameters:
            if str(parameter.default).startswith("_default("):  # pvar's mark of an option that was not typed
                parameter.default = parameter.default.arguments[0]
        _name_together(func)

    def on_class(self, *, cls, **_):
        _name_together(cls)


def _name_together(obj):
    """Parameters described together stay together, and only the signature gives defaults.

    Griffe would give them all the first one's default, and would take the first of {a, b} for a default too.
    """
    for section in obj.docstring.parsed if obj.docstring else ():
        if isinstance(section, DocstringSectionParameters):
            groups = [list(group) for _, group in groupby(section.value, lambda entry: entry.description)]
            section.value = [
                DocstringParameter(
                    ", ".join(entry.name for entry in group),
                    description=group[0].description,
                    annotation=None if len(group) > 1 else group[0].annotation,
                )
                for group in groups
            ]
