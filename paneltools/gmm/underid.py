"""Tests of the null that the instruments do not identify the coefficients.

Each is a test of overidentifying restrictions, in an equation that explains one regressor by the others.
"""

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.inference import chi2_test
from paneltools.core.linalg import Whitener
from paneltools.gmm.advice import remedies
from paneltools.gmm.blocks import Partners
from paneltools.gmm.chunks import Chunk
from paneltools.gmm.engine import Equation, Moments, Problem, weighted_step

SPANNED = 1e-10  # the share of an exogenous regressor's squares that the instruments may leave


def _instrument_gram(chunk: Chunk, partners: Partners) -> np.ndarray:
    return chunk.instruments.quadratic(partners)


def underid(problem: Problem) -> pd.DataFrame:
    """A row "all", and one for each typed regressor that is not its own instrument."""
    moments, sample, (equation,) = problem.moments, problem.sample, problem.equations
    pattern = sample.layout.instruments.pattern
    basis = Whitener(problem.chunks.sum(_instrument_gram, pattern.partners(np.eye(pattern.nslots)))).root
    is_spanned = ((basis @ moments.zx) ** 2).sum(axis=0) >= (1 - SPANNED) * np.diag(moments.xx)
    exogenous = [column for column in equation.regressors if is_spanned[column]]
    endogenous = [column for column in equation.regressors if not is_spanned[column]]
    stats, df = [], problem.rank - len(equation.regressors) + 1
    if typed := [column for column in endogenous if column not in sample.automatic]:
        if problem.rank >= moments.nclusters:
            raise PanelError(
                f"underid needs more entities or clusters ({moments.nclusters}) than instruments ({problem.rank}). "
                f"{remedies(sample, moments.nclusters, df - 1)}"
            )
        stats = [("all", _kleibergen_paap(moments, basis, exogenous, endogenous))]
        stats += [
            (sample.names[one], _sanderson_windmeijer(moments, one, equation.regressors)) for one in typed
        ]
    rows = [(stat, df, chi2_test(stat, df).pvalue) for _, stat in stats]
    return pd.DataFrame(rows, index=[name for name, _ in stats], columns=["stat", "df", "pvalue"])


def _explaining(moments: Moments, column: int, regressors: list[int]) -> Problem:
    return Problem(moments, [Equation(column, [one for one in regressors if one != column], [])])


def _sanderson_windmeijer(moments: Moments, column: int, regressors: list[int]) -> float:
    """Hansen's two-step J of one regressor on the others."""
    problem = _explaining(moments, column, regressors)
    weight = Whitener(problem.score_gram(problem.first_step().coefs)[0], max_rank=moments.nclusters)
    step = weighted_step(weight.root, problem.zx, problem.zy)
    return np.nan if step is None else step.criterion


def _complement(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of all that is orthogonal to these columns."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


def _kleibergen_paap(
    moments: Moments, basis: np.ndarray, exogenous: list[int], endogenous: list[int]
) -> float:
    """The robust score test at the combination e of the regressors that the instruments explain least.

    The rows of `basis` combine the instruments into orthonormal ones.
    """
    xx, zx = moments.xx, moments.zx
    basis = _complement(basis @ zx[:, exogenous]).T @ basis
    net = np.eye(len(xx))[:, endogenous]  # (variable, endogenous): Y net of the exogenous regressors
    net[exogenous] = -Whitener(xx[np.ix_(exogenous, exogenous)]).solve(xx[np.ix_(exogenous, endogenous)])
    net = net @ Whitener(net.T @ xx @ net).root.T
    crossed = basis @ zx @ net
    explained = Whitener(basis @ moments.zhz @ basis.T).whiten(crossed)
    vectors = np.linalg.eigh(explained.T @ explained)[1]
    least, rest = crossed @ vectors[:, 0], crossed @ vectors[:, 1:]  # Z'e and Z'Y2
    # Ze'Ze is I - Z'e e'Z, whose inverse is written out.
    fitted = rest + np.outer(least, least @ rest) / (1 - least @ least)
    tested = _complement(fitted).T

    weights = net @ vectors[:, 0]
    column = endogenous[np.argmax((np.abs(weights) * np.sqrt(np.diag(xx)))[endogenous])]
    problem = _explaining(moments, column, [*exogenous, *endogenous])
    gram = problem.score_gram(-weights[problem.equations[0].regressors] / weights[column])[0]
    weight = Whitener(tested @ basis @ gram @ basis.T @ tested.T, max_rank=moments.nclusters)
    return float(np.sum(weight.whiten(tested @ least / weights[column]) ** 2))
