"""Read the instrument part of a formula: gmm(x, 2:4, collapse=True) + iv(z, eq="level")."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from paneltools.core.errors import PanelError, check_choice, check_flags
from paneltools.core.formula import Terms, parse_terms, split_outside_brackets

_USAGE = (
    'Write instruments as gmm(x + w, 2:4, collapse=True, eq="both") and iv(z, eq="both", passthru=True, mz=True), '
    'joined by "+".'
)


@dataclass(frozen=True)
class InstrumentGroup:
    """One gmm(...) or iv(...)."""

    label: str
    terms: Terms
    lags: tuple[int, int | None] | None = None  # None for iv; a last lag of None means all
    collapse: bool = False
    eq: str = "both"
    passthru: bool = False  # iv: not transformed
    mz: bool = False  # iv: zero where missing

    def lag_range(self, level: bool) -> tuple[int, int | None] | None:
        """The lags that a gmm group gives an equation: of x if transformed, of D.x if in levels."""
        if self.lags is None or self.eq == ("diff" if level else "level"):
            return None
        if not level or self.eq == "level":
            return self.lags
        # Deeper differences add nothing to the moments of the transformed equation.
        first, last = self.lags
        lag = 0 if first == 0 and last != 0 else first - 1
        return lag, lag

    def describe(self, level: bool) -> str:
        """The group's part in one equation, in words; empty if it has none."""
        names = ", ".join(self.terms.names)
        if self.lags is None:
            if self.eq == ("diff" if level else "level"):
                return ""
            options = {"not transformed": self.passthru, "0 if missing": self.mz}
            notes = ", ".join(note for note, applies in options.items() if applies)
            return f"{names} ({notes})" if notes else names
        if (lags := self.lag_range(level)) is None:
            return ""
        first, last = lags
        span = f"lag {first}" if first == last else f"lags {first}" + ("+" if last is None else f" to {last}")
        text = f"{span} of the differences of {names}" if level else f"{span} of {names}"
        return f"{text} (collapsed)" if self.collapse else text


def gmm_text(terms: str, first: int, last: int | None) -> str:
    return f"gmm({terms}, {first}:{'' if last is None else last})"


def parse_instruments(text: str, *, system: bool, collapse: bool) -> tuple[InstrumentGroup, ...]:
    """The groups, in the order typed. `collapse` is the default for those that do not say."""
    labels = dict.fromkeys(split_outside_brackets(text, "+"))
    groups = tuple(_parse_group(label, collapse) for label in labels)
    for group in groups:
        if group.eq == "level" and not system:
            raise PanelError(f"{group.label} instruments the level equation, which needs system=True.")
        if group.passthru and system and group.eq != "diff":
            raise PanelError(
                f'In a system, passthru belongs to the transformed equation alone. Give {group.label} eq="diff", '
                'and add a group with eq="level" if the variable instruments the levels too.'
            )
    return groups


def _parse_group(label: str, collapse: bool) -> InstrumentGroup:
    call = re.fullmatch(r"(gmm|iv)\s*\((.*)\)", label, flags=re.DOTALL)
    if call is None or not call[2].strip():
        raise PanelError(f"Cannot read the instruments {label!r}. {_USAGE}")
    terms, *arguments = split_outside_brackets(call[2], ",")
    is_gmm = call[1] == "gmm"
    lags: tuple[int, int | None] | None = (1, None) if is_gmm else None  # xtabond2's default
    options: dict[str, Any] = {"collapse": collapse and is_gmm, "eq": "both"}
    given: dict[str, str] = {}
    for argument in arguments:
        name, sign, value = (part.strip() for part in argument.partition("="))
        kind = name if sign or ":" not in name else "lags"
        if (earlier := given.get(kind)) is not None:
            raise PanelError(
                f"{label} has both {earlier} and {argument}. Keep one, or write a group for each."
            )
        given[kind] = argument
        if is_gmm and (span := re.fullmatch(r"(\d+)\s*:\s*(\d*)", argument)):
            lags = int(span[1]), int(span[2]) if span[2] else None
        elif name in (("eq", "collapse") if is_gmm else ("eq", "passthru", "mz")):
            try:
                options[name] = ast.literal_eval(value)
            except (ValueError, SyntaxError):
                raise PanelError(f"Cannot read {argument!r} in {label}. {_USAGE}") from None
        else:
            hint = " For one lag, write 2:2." if is_gmm else ""
            raise PanelError(f"Cannot read {argument!r} in {label}. {_USAGE}{hint}")
    check_choice("eq", options["eq"], ["both", "diff", "level"])
    check_flags(**{name: value for name, value in options.items() if name != "eq"})
    if lags is not None and lags[1] is not None and lags[1] < lags[0]:
        raise PanelError(f"The last lag of {label} comes before its first. Write the nearer lag first.")
    if not parse_terms(terms):
        raise PanelError(
            f"{label} names no variable. The constant and period dummies are added for you: remove it."
        )
    return InstrumentGroup(label, parse_terms(terms), lags, **options)
