"""Find the period in a wide file's header, and the variable around it."""

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from paneltools.data.reading.dates import match_date, match_period
from paneltools.data.reading.request import Request, folded
from paneltools.data.reading.times import kind_of_time

Header = tuple[str, str]  # the variable ("" for a bare period), and the period
_YEAR = r"(?:1[89]|2[01])\d\d"
_MARKED_YEAR = re.compile(rf"(?:(?:FY|CY|YR) ?)?({_YEAR})(?: \[YR\d{{4}}\])?", re.IGNORECASE)
_PACKED = re.compile(rf"{_YEAR}(?:[1-4]|(?:0[1-9]|1[0-2])(?:[0-3]\d)?)")
_TWO_NUMBERS = re.compile(rf"(?:FY ?)?({_YEAR})[-–/:_ ](\d+)|(\d\d?)[-/.]({_YEAR})")
_LAST_YEAR = re.compile(rf"(?:(?:(?<![^\W_])|(?<=[a-z]))(?:FY|CY|YR) ?)?({_YEAR})(?=[)\]]?$)")
_PART_FIRST = re.compile(r"\d\d?[-.]\d{4}")
_GAP = "-_.:, "
# Where a period may start or end: not inside a number, nor inside a word but at a capital or at q1.
_EDGE = re.compile(r"(?<![^\W_])|(?![^\W_])|(?<=\d)(?!\d)|(?<!\d)(?=\d)|(?<=[a-z])(?=[A-Z]|q[1-4])")
_LONGEST = 32  # characters of a period or date


def split_headers(names: Sequence[str], request: Request) -> dict[str, Header]:
    """The headers that hold a period. The longest spelling wins, so 3/31/2001 is a date and no variable."""
    stubs = request.wide if isinstance(request.wide, tuple) else ()
    found = {name: _after_stub(name, stubs, request) or _longest(name, request) for name in names}
    years = Counter(folded(one[0]) for one in found.values() if one and re.fullmatch(_YEAR, one[1]))
    if max(years.values(), default=0) > 1:
        # Beside sales2001 and sales2002, mar2001 and t1_2001 are variables too, and dec10 has no period.
        found = {
            name: _by_year(name, one) if one and one[0] not in stubs else one for name, one in found.items()
        }
    numbered = {name: one for name, one in found.items() if one and one[0] and _PART_FIRST.fullmatch(one[1])}
    if len(numbered) > 1 and len({(stub, period[:-4]) for stub, period in numbered.values()}) == 1:
        found |= {name: _last_year(name) for name in numbered}  # top-10-2001 and top-10-2002 are no Octobers
    return {name: one for name, one in found.items() if one}


def _by_year(name: str, header: Header) -> Header | None:
    """The reading of a header among others that hold plain years, unless its period is beyond doubt."""
    period = header[1]
    if re.search(r"^\d{4}$|[QM]\d|[ /]", period, re.IGNORECASE) or match_date(period):
        return header
    return _last_year(name) or (header if re.search(_YEAR, period) else None)


def _after_stub(name: str, stubs: tuple[str, ...], request: Request) -> Header | None:
    """Only after a name that the user gave is any number a period."""
    for stub in sorted(stubs, key=len, reverse=True):
        found = re.fullmatch(rf"{re.escape(stub)}[-_.:\s(\[]*(.+?)[)\]]?", name, re.IGNORECASE)
        if found and (period := found[1] if found[1].isdecimal() else _period(found[1], request)):
            return stub, period
    return None


def _longest(name: str, request: Request) -> Header | None:
    # X2001 is R's name for the column 2001, but x2001 is the variable x, and X1.2001 the variable X1.
    if name[:1] == "X" and not re.match(r"X\d\d?.\d{4}$", name) and (period := _period(name[1:], request)):
        return "", period
    best = max(_periods_in(name, request), default=None)
    if best is None:
        return _last_year(name)
    *_, start, end, period = best
    return _around(name[:start], name[end:]), period


def _periods_in(name: str, request: Request) -> Iterator[tuple[int, bool, bool, int, int, str]]:
    """Each period in a header, after what ranks it: its length, and whether it ends or opens the header."""
    edges = [edge.start() for edge in _EDGE.finditer(name)]
    for start in edges:
        for end in (end for end in edges if start + 3 < end <= start + _LONGEST):
            text = name[start:end]
            if start and name[start - 1].isalpha() and _PART_FIRST.fullmatch(text):
                continue  # x1.2001 is x1 in 2001
            if name[end:].strip(")]") and re.fullmatch(r"\d{4} \d+", text):
                continue  # as in "2001 5 year average"
            if text[0].isalnum() and (period := _period(text, request)):
                yield end - start, not name[end:].strip(")]"), start == 0, start, end, period


def _period(text: str, request: Request) -> str | None:
    """The text as the time column would take it, if it is a period or a date."""
    if found := _MARKED_YEAR.fullmatch(text):
        return found[1]
    if request.date_format is not None and _fits(text, request.date_format):
        return text
    if found := _TWO_NUMBERS.fullmatch(text):
        year, part = map(int, (found[1], found[2]) if found[1] else (found[4], found[3]))
        return text if 1 <= part <= 12 or (found[1] and part in (year + 1, (year + 1) % 100)) else None
    if date := match_date(text):  # whose pattern takes any word for a month
        month = date.get("month") or "1"
        return text if month.isdecimal() or match_period(f"{month} 2000") else None
    is_counted = re.fullmatch(rf"{_YEAR}(?:[- ]?[HSW]\d\d?|\.\d+)", text, re.IGNORECASE) and kind_of_time(
        text
    )
    return text if _PACKED.fullmatch(text) or match_period(text) or is_counted else None


def _fits(text: str, date_format: str) -> bool:
    try:
        datetime.datetime.strptime(text, date_format)
    except (ValueError, re.error):
        return False
    return True


def _last_year(name: str) -> Header | None:
    """Stata's reshape writes x1 in 2001 as x12001."""
    found = _LAST_YEAR.search(name)
    return (_around(name[: found.start()], name[found.end() :]), found[1]) if found else None


def _around(before: str, after: str) -> str:
    """A header without its period, and without the brackets and gap that went with that."""
    if before[-1:] + after[:1] in ("()", "[]"):
        before, after = before[:-1], after[1:]
    if not after.strip(_GAP):
        return before.rstrip(_GAP + "([")
    if after[0] in ")]":
        return before.rstrip(_GAP) + after
    return before + (after if before[-1:].isalnum() else after.lstrip(_GAP))
