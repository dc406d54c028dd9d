"""What the GMM engine is asked to fit: equations that share their rows and instruments."""

from dataclasses import dataclass, replace

from paneltools.core.errors import PanelError, check_choice, check_flags
from paneltools.core.formula import Factor, Term, Terms, join_terms, term_name
from paneltools.gmm.instruments import InstrumentGroup


@dataclass(frozen=True, kw_only=True)
class Model:
    """`dpgmm` has one equation, and a panel VAR one for each variable."""

    equations: tuple[tuple[Factor, Terms], ...]
    groups: tuple[InstrumentGroup, ...]
    system: bool
    transform: str
    steps: int | str
    time_effects: bool
    cov: str
    h: int = 3
    small: bool = False
    cluster: str | None = None
    weights: str | None = None
    nonlinear: bool = False  # add Ahn and Schmidt's moments
    joint: bool = False  # one two-step weight for all equations
    also_required: tuple[Term, ...] = ()  # a row must have these too, though no equation holds them
    aliases: tuple[tuple[Factor, Factor], ...] = ()  # a column made by hand, and the term whose values it has

    def __post_init__(self) -> None:
        check_flags(system=self.system, time_effects=self.time_effects, small=self.small)
        check_choice("transform", self.transform, ["fd", "fod"])
        check_choice("steps", self.steps, [1, 2, "iterated", "cue"])
        check_choice("h", self.h, [1, 2, 3])
        check_choice("cov", self.cov, ["robust", "uncorrected", "classical"])
        if self.cov == "classical" and self.steps != 1:
            raise PanelError('cov="classical" belongs to steps=1. After two steps, use cov="uncorrected".')
        if self.cov == "uncorrected" and self.steps == 1:
            raise PanelError('cov="uncorrected" belongs to steps=2. After one step, use cov="classical".')
        if self.cluster is not None and not isinstance(self.cluster, str):
            raise PanelError(f"cluster takes the name of one column here, not {self.cluster!r}.")
        if self.weights is not None and not isinstance(self.weights, str):
            raise PanelError(
                f"weights takes the name of a column, not a {type(self.weights).__name__}. Make them one, as in "
                'data.assign(w=...) with weights="w".'
            )
        if self.cluster is not None and self.cov == "classical":
            raise PanelError('cov="classical" assumes independent errors. With cluster=, use cov="robust".')

    @property
    def intercept(self) -> bool:
        return self.system and self.equations[0][1].intercept

    @property
    def error_variance_ratio(self) -> float:
        """The variance of a transformed error over that of the error in levels."""
        return 2.0 if self.transform == "fd" else 1.0

    @property
    def regressors(self) -> Terms:
        """Every term of any equation, but for the dependent variables."""
        joined, dependents = (
            join_terms(terms for _, terms in self.equations),
            [(y,) for y, _ in self.equations],
        )
        # Without a level equation the transform removes the constant, so categories always need a base.
        terms = tuple(term for term in joined if term not in dependents)
        return replace(joined, terms=terms, intercept=self.intercept or not self.system)

    def meaning(self, factor: Factor) -> Factor:
        return dict(self.aliases).get(factor, factor)

    def is_own_lag(self, term: Term, equation: int) -> bool:
        return len(term) == 1 and self.meaning(term[0]).is_lag_of(self.equations[equation][0])

    def tangled(self, equation: int) -> list[str]:
        """The regressors that hold the dependent variable of another period, but are not simply its lags."""
        dependent, terms = self.equations[equation]
        return [
            term_name(term)
            for term in terms
            if any(
                (factor.is_built_on(dependent) or factor.is_built_on(self.meaning(dependent)))
                and factor.looks_across_time
                for factor in map(self.meaning, term)
            )
            and not self.is_own_lag(term, equation)
        ]

    def title(self) -> str:
        steps = {1: "One-step", 2: "Two-step", "iterated": "Iterated", "cue": "Continuously updated"}[
            self.steps
        ]
        if self.nonlinear:
            return f"{steps} difference GMM with Ahn and Schmidt's moments"
        return f"{steps} {'system' if self.system else 'difference'} GMM"

    @property
    def errors(self) -> str:
        """The kind of standard errors, in words."""
        parts = ["two-step, uncorrected" if self.cov == "uncorrected" else self.cov]
        if self.steps == "cue":
            parts = ["robust (Newey and Windmeijer)" if self.cov == "robust" else "uncorrected"]
        elif self.cov == "robust" and self.steps != 1:
            parts.append("corrected for the estimated weight (Windmeijer)")
        if self.cluster is not None:
            parts.append(f"clustered by {self.cluster}")
        if self.small:
            parts.append("small-sample factor")
        return ", ".join(parts)

    def description(self) -> dict[str, str]:
        """The options as a summary states them."""
        facts = {
            "Transform": "first differences" if self.transform == "fd" else "forward orthogonal deviations",
            "Time effects": "yes" if self.time_effects else "no",
            "Standard errors": self.errors,
        }
        if self.weights is not None:
            facts["Weights"] = self.weights
        for level in (False, True) if self.system else (False,):
            parts = [group.describe(level) for group in self.groups]
            if self.time_effects and level == self.system:
                parts.append("period dummies")
            if self.intercept and level:
                parts.append("constant")
            facts[f"{'Level' if level else 'Transformed'} equation's IVs"] = "; ".join(filter(None, parts))
        return facts
