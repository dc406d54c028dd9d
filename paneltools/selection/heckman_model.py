"""`heckman`: its specification, and the way from its sample to a result."""

from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd
import scipy

from paneltools.core.design import Design, design, variable
from paneltools.core.errors import PanelError, check_choice, listing
from paneltools.core.formula import Factor, parse_equation
from paneltools.core.inference import HypothesisTest, chi2_test, wald_test
from paneltools.core.keys import Entity
from paneltools.core.labels import ordered_index
from paneltools.core.linalg import Whitener, contrasts, independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed, on_index
from paneltools.core.spec import Spec
from paneltools.regression.binary import LOG_ROOT_TWO_PI, BinaryFit, probit
from paneltools.regression.least_squares import regress
from paneltools.selection.heckman_result import HeckmanResult
from paneltools.selection.heckman_steps import HeckmanFit, Likelihood, SelectedSample, two_step


@dataclass(frozen=True, eq=False)
class _Regressors:
    """One equation's columns made orthonormal, and the way back to the user's terms."""

    names: list[str]
    columns: np.ndarray  # (term, row)
    restore: np.ndarray  # the user's coefficients are restore @ those of `columns`
    doubts: list[str]


def _regressors(equation: str, terms: Design, intercept: bool, rows: np.ndarray, panel: Panel) -> _Regressors:
    terms = terms.within(rows)
    for name, column in zip(terms.names, terms.columns, strict=True):
        panel.finite(np.where(rows, column, 0), name)
    names = ["Intercept", *terms.names] if intercept else terms.names
    columns = np.vstack([np.ones((int(intercept), rows.sum())), terms.matrix(rows).T])
    if not 0 < len(names) < columns.shape[1] - 1:
        raise PanelError(
            f"The {equation} equation has {len(names)} terms and {columns.shape[1]} complete rows. It needs at "
            "least one term, and more rows than terms."
        )
    centring = np.eye(len(names))
    if intercept:
        # About an observed value, so that a constant column is exactly zero.
        centring[0, 1:] = -columns[1:, 0]
        columns[1:] += centring[0, 1:, None]
    gram = columns @ columns.T / columns.shape[1]
    noise = [rounding_noise(column, rows) / columns.shape[1] for column in terms.columns]
    noise = [0.0, *noise] if intercept else noise
    kept = independent_columns(gram, noise=np.array(noise))
    panel.learned.contrasts.update(
        contrasts(
            gram, np.array(noise), names, list(kept), [at for at in range(len(names)) if at not in kept]
        )
    )
    whitener = Whitener(gram[np.ix_(kept, kept)])
    lost = [name for at, name in enumerate(names) if at not in kept]
    doubts = [f"Left out of the {equation} equation, whose other terms explain them: {listing(lost)}."]
    restore = centring[np.ix_(kept, kept)] @ whitener.root.T
    return _Regressors(
        [names[at] for at in kept], whitener.whiten(columns[kept]), restore, doubts * bool(lost)
    )


@dataclass(frozen=True, kw_only=True)
class HeckmanSpec(Spec[HeckmanResult]):
    """The specification that `heckman` returns without data."""

    formula: str
    selection: str
    method: str = "twostep"

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["twostep", "ml"])
        parse_equation(self.selection)
        if "mills_ratio" in parse_equation(self.formula)[1].names:
            raise PanelError("heckman adds the term 'mills_ratio' itself. Take it out of the formula.")

    def _texts(self) -> list[str]:
        return [self.formula, self.selection]

    def _estimate(self, prepared: Panel) -> HeckmanResult:
        return self._fit(prepared, search=True)

    def _refit(self, prepared: Panel, like: HeckmanResult) -> HeckmanResult:
        return self._fit(prepared, search=False)

    def _fit(self, panel: Panel, *, search: bool) -> HeckmanResult:
        dependent, terms = parse_equation(self.formula)
        indicator, selection_terms = parse_equation(self.selection)
        y = variable(dependent, panel, self._scope, finite=False)
        x, w = (design(part, panel, self._scope, finite=False) for part in (terms, selection_terms))
        choice = self._choice(indicator, panel)
        causes = {
            "missing selection variable": np.isnan(choice) | ~w.complete,
            "selected, missing outcome variable": (choice == 1) & (np.isnan(y) | ~x.complete),
        }
        rows = RowsUsed.of(panel, causes)
        used = rows.mask
        seen = used & (choice == 1)
        if not 0 < seen.sum() < used.sum():
            raise PanelError(
                f"{indicator.name!r} is 1 in {seen.sum():,} of the {used.sum():,} complete rows. The model needs "
                "selected and unselected rows, each with the variables of selection=."
            )
        panel.finite(np.where(seen, y, 0), dependent.name)
        if np.ptp(y[seen]) == 0:
            raise PanelError(f"{dependent.name!r} never varies in the selected rows. Check the outcome.")
        outcome = _regressors("outcome", x, terms.intercept, seen, panel)
        selection = _regressors("selection", w, selection_terms.intercept, used, panel)
        sample = SelectedSample(y[seen], outcome.columns, selection.columns, seen[used])

        first = probit(sample.selectors, sample.selected)
        doubts = [*outcome.doubts, *selection.doubts, *_selection_doubts(sample, first)]
        fit = two_step(sample, first)
        if self.method == "ml":
            fit, independence = _maximum_likelihood(sample, first, fit, doubts, search)
        else:
            at = len(outcome.names)
            independence = wald_test(fit.coefs[[at]], fit.cov[np.ix_([at], [at])])
            if abs(fit.rho) > 1:
                doubts.append(
                    f"The two-step rho is {fit.rho:.3f}, which is no correlation, so the errors are doubtful. "
                    'Try method="ml", or a stronger variable in selection=.'
                )

        added = ["mills_ratio"] if self.method == "twostep" else []
        labels = [("outcome", name) for name in outcome.names + added]
        labels += [("selection", name) for name in selection.names]
        index = ordered_index(labels, ["equation", "term"])
        restore = scipy.linalg.block_diag(outcome.restore, np.eye(len(added)), selection.restore)
        return HeckmanResult(
            spec=self,
            params=pd.Series(restore @ fit.coefs, index, name="estimate"),
            cov=pd.DataFrame(restore @ fit.cov @ restore.T, index, index),
            **rows.counts,
            resids=on_index(panel.index, fit.resids, seen, "resid"),
            converged=first.converged and fit.converged,
            warnings=tuple(doubts),
            rho=float(fit.rho),
            sigma=fit.sigma,
            loglik=fit.loglik,
            nselected=int(seen.sum()),
            independence=independence,
            _error_ses=(fit.rho_se, fit.sigma_se),
        )

    def _choice(self, indicator: Factor, panel: Panel) -> np.ndarray:
        choice = variable(indicator, panel, self._scope)
        if (odd := panel.inside & ~np.isnan(choice) & ~np.isin(choice, (0, 1))).any():
            raise PanelError(
                f"{indicator.name!r} must be 1 where the outcome is seen and 0 elsewhere, but it is "
                f"{choice[odd][0]:g} at {panel.locate(int(odd.argmax()))}. Recode it, as in I(hours > 0)."
            )
        return choice


def _selection_doubts(sample: SelectedSample, first: BinaryFit) -> list[str]:
    doubts = []
    if not first.converged:
        if first.loglik > -1e-3:
            raise PanelError(
                "The variables of selection= predict every row's selection perfectly, so the probit has no "
                "maximum. Leave out the one that defines selection."
            )
        doubts.append(
            "The probit has no maximum, because some rows' selection is predicted perfectly, as by a dummy whose "
            "rows are all selected. That term's coefficient and error mean nothing. Leave it or its rows out."
        )
    index = first.index[sample.selected]
    unexplained = index - regress(sample.regressors, index) @ sample.regressors
    if unexplained @ unexplained <= 1e-16 * (index @ index):
        doubts.append(
            "Every variable of selection is also in the outcome's equation, so only normality identifies the "
            "model. Add a variable that moves selection and not the outcome."
        )
    return doubts


def _maximum_likelihood(
    sample: SelectedSample, selection: BinaryFit, first: HeckmanFit, doubts: list[str], search: bool
) -> tuple[HeckmanFit, HypothesisTest]:
    """The maximum next to the two-step estimate and the test of rho = 0. It adds to `doubts`."""
    likelihood = Likelihood(sample, first)
    fit = likelihood.fit(likelihood.climb(first.rho))
    if not fit.converged:
        doubts.append(
            f"The likelihood did not reach a maximum (rho is {fit.rho:.4f}), so there are no standard errors. "
            'Try method="twostep", or a stronger variable in selection=.'
        )
    if search:
        rival = max((likelihood.climb(rho) for rho in (-0.9, 0.9)), key=lambda end: end.value)
        if rival.value > fit.loglik + 1e-3:
            doubts.append(
                f"The log likelihood is higher elsewhere: {rival.value:.3f} at rho = "
                f"{np.tanh(rival.point[-1]):.3f}. The estimates are the maximum next to the two-step ones. "
                "Errors that are not normal, as of an outcome that should be in logs, can cause this."
            )
    errors = sample.outcome - regress(sample.regressors, sample.outcome) @ sample.regressors
    apart = selection.loglik - len(errors) * (np.log(np.mean(errors**2)) / 2 + 0.5 + LOG_ROOT_TWO_PI)
    return fit, chi2_test(2 * (fit.loglik - apart), 1)


@overload
def heckman(
    formula: str, *, selection: str, method: str = "twostep", subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> HeckmanSpec: ...  # fmt: skip
@overload
def heckman(
    formula: str, data: pd.DataFrame, *, selection: str, method: str = "twostep", subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> HeckmanResult: ...  # fmt: skip
def heckman(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    selection: str,
    method: str = "twostep",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Heckman's model of an outcome that is seen only in a selected sample.

    The outcome y = x'b + e is seen where w'g + v > 0. The errors are normal, with sd(v) = 1, sd(e) = sigma
    and correlation rho, so that E[y | selected] = x'b + rho sigma mills_ratio(w'g).

    Parameters
    ----------
    formula : str
        The outcome's equation. Its variables are ignored on unselected rows, even if missing or infinite.
    data : DataFrame, optional
        It need not be a panel.
    selection : str
        The equation of a 0/1 variable, such as ``"works ~ age + kids"``.
    method : {"twostep", "ml"}
        A probit and then least squares, with errors corrected for the first step; or maximum likelihood,
        started from the two-step estimates, with errors from the observed Hessian.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The panel's columns, for lags in the formulas and for `bootstrap`.

    Returns
    -------
    HeckmanResult, or HeckmanSpec without `data`

    References
    ----------
    Heckman (1979), "Sample Selection Bias as a Specification Error", Econometrica 47, 153-161.

    Examples
    --------
    >>> x, z, v, noise = np.random.RandomState(0).normal(size=(4, 5000))
    >>> data = pd.DataFrame({"x": x, "z": z, "seen": x + z + v > 0, "y": 2 * x + 0.6 * v + 0.8 * noise})
    >>> fit = pt.heckman("y ~ x", data, selection="seen ~ x + z", method="ml")
    >>> print(f"{fit.params['outcome', 'x']:.1f} {fit.rho:.1f}")
    2.0 0.6
    """
    return HeckmanSpec(
        formula=formula, selection=selection, method=method, subset=subset, entity=entity, time=time
    )._given(data)
