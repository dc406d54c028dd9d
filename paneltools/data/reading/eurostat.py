"""Eurostat's TSV, whose first column joins several and whose numbers carry flags."""

import re
from collections import Counter
from dataclasses import replace

from paneltools.core.errors import listing
from paneltools.data.reading.files import Content
from paneltools.data.reading.request import Request

_HEADER = re.compile(rb'[^\t\n\\]+(\\(?:TIME_PERIOD|time))"? *\t', re.IGNORECASE)
_FLAGGED = re.compile(rb"(\t(?:[-+\d.,Ee]*\d|:)) +([a-z]+) *(?=[\t\r\n]|\Z)")


def plain_eurostat(content: Content, request: Request) -> tuple[Content, Request]:
    """Such a file as an ordinary tab-separated one. Any other file is returned as it is."""
    header = _HEADER.match(content[:1024])
    if header is None or request.sep not in (None, "\t"):
        return content, request
    text = content[: header.start(1)] + content[header.end(1) :]
    text = re.sub(rb"(?m)^[^\t\n]+", lambda first: first[0].replace(b'"', b"").replace(b",", b"\t"), text)
    flags: Counter[bytes] = Counter()

    def unflagged(cell: re.Match[bytes]) -> bytes:
        flags[cell[2]] += 1
        return cell[1]

    text = _FLAGGED.sub(unflagged, text).replace(b" \t", b"\t").replace(b"\t:", b"\t")
    if flags:
        request.doubts.append(
            f"Eurostat's flags were dropped from {flags.total():,} of the file's cells: "
            f"{listing(flag.decode() for flag, _ in flags.most_common())}. They mark values as provisional (p), "
            "estimated (e), after a break in the series (b), and so on."
        )
    return text, replace(request, sep="\t", decimal=request.decimal or (None if b"," in text else "."))
