"""What a formula learns from the data. It is learned once: draws and forecasts apply it, and splits compare it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paneltools.core.calendar import Calendar
from paneltools.core.formula import Factor, Term, Terms


class Coding(NamedTuple):
    """How a list of terms became columns, on the rows used."""

    terms: dict[str, Term]  # by column
    levels: dict[Factor, list[Any]]  # of each categorical factor
    bases: dict[Factor, Any]  # what a factor's columns are measured against, if anything
    doubts: tuple[str, ...] = ()

    def columns_of(self, factor: Factor) -> Iterator[list[str]]:
        """The columns of each term that holds the factor."""
        for term in {term for term in self.terms.values() if factor in term}:
            yield [name for name, own in self.terms.items() if own == term]


@dataclass(eq=False)
class Learned:
    """A panel fills this in while a model is fitted to it, and the result keeps it. It holds no row of data."""

    calendar: Calendar | None = None
    states: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)  # of center, splines, ...
    codings: dict[Terms, Coding] = field(default_factory=dict)
    variables: set[Factor] = field(default_factory=set)  # read one at a time, as an outcome is
    contrasts: dict[str, set[str]] = field(
        default_factory=dict
    )  # a column, and the collinear ones it stands against
    notes: list[str] = field(default_factory=list)  # doubts about expressions

    def copy(self) -> "Learned":
        return Learned(self.calendar, dict(self.states), dict(self.codings), set(self.variables))

    @property
    def doubts(self) -> list[str]:
        return list(dict.fromkeys([*self.notes, *(one for c in self.codings.values() for one in c.doubts)]))

    @property
    def factors(self) -> set[Factor]:
        return {factor for terms in self.codings for term in terms for factor in term}

    def bases(self, columns: Collection[str] | None = None) -> dict[Factor, Any]:
        """The base of each category, or of those in these columns."""
        return {
            factor: coding.bases[factor]
            for coding in self.codings.values()
            for name, term in coding.terms.items()
            for factor in term
            if factor in coding.bases and (columns is None or name in columns)
        }

    def rebased(self, fitted: Collection[str], lost: Collection[str]) -> set[Factor]:
        """The categories that may have another base in a refit that has `lost` some of the `fitted` columns.

        Without its base a term loses its first column, or its last as collinear.
        """
        rebased = set()
        for coding in self.codings.values():
            for factor, base in coding.bases.items():
                for names in coding.columns_of(factor):
                    names = [name for name in names if name in fitted]
                    if any(
                        name in lost for name in (names if isinstance(base, list) else names[:1] + names[-1:])
                    ):
                        rebased.add(factor)
        return rebased

    def other_contrasts(self, other: "Learned") -> set[str]:
        """The columns whose coefficients stand against other collinear columns in the two fits."""
        names = {*self.contrasts, *other.contrasts}
        return {name for name in names if self.contrasts.get(name) != other.contrasts.get(name)}

    def record_dummies(self, kind: str, names: Sequence[str], base: Any) -> None:
        """Put on record dummies that no formula names, such as those of the periods."""
        term = (Factor(f"_{kind}"),)
        self.codings[Terms((term,))] = Coding(dict.fromkeys(names, term), {}, {term[0]: base})

    def resting_on(self, factors: Collection[Factor]) -> set[str]:
        """The columns whose coefficients change their meaning with the base or origin of these factors."""
        moved = set(factors)
        columns = {name: frozenset(term) for c in self.codings.values() for name, term in c.terms.items()}
        crossed = {term for term in columns.values() if term & moved}
        if not crossed:
            return set()
        # A dummy for every level stands in for the constant.
        constants = {frozenset([f]) for c in self.codings.values() for f in c.levels if f not in c.bases}
        resting = {
            term
            for term in set(columns.values())
            if term in crossed | constants or any(term < other and other - term <= moved for other in crossed)
        }
        return {"Intercept", *(name for name, term in columns.items() if term in resting)}


def different_bases(records: Sequence[Learned]) -> set[Factor]:
    """The categories that have not one base in all fits."""
    different = set()
    for key in {key for record in records for key in record.codings}:
        bases = [record.codings[key].bases if key in record.codings else {} for record in records]
        different |= {f for one in bases for f in one if any(other.get(f) != one[f] for other in bases)}
    return different
