"""ACF's standard errors without a bootstrap, and Hansen's test, from all its equations stacked."""

from dataclasses import dataclass

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.linalg import Whitener
from paneltools.production.first_stage import orthonormal_regressors
from paneltools.production.second_stage import Stages


@dataclass(frozen=True, eq=False)
class Influence:
    """Each entity's part in the estimates' errors, (entity, estimate). Their cross-product is the covariance."""

    technology: np.ndarray  # of every term's coefficient
    elasticities: np.ndarray
    controls: np.ndarray
    law: np.ndarray
    hansen: HypothesisTest


def influence(stages: Stages, coefs: np.ndarray) -> Influence:
    """At the technology `coefs` (term,). The equations are X eps = 0, R xi = 0 and Z xi = 0.

    X holds the first stage's regressors, R the law's and Z the instruments. Each is made orthonormal, which
    changes no result.
    """
    sample, unknown = stages.sample, stages.first.unknown
    now, before, entities = sample.now, sample.before, sample.entity_codes
    first = orthonormal_regressors(stages.model, sample)
    first_errors = group_sums((first.values * stages.first.noise).T, entities, sample.nunits)

    omega = stages.productivity(coefs)
    spread, powers = omega[before].std(), np.arange(stages.model.law_degree + 1)[:, None]
    polynomial, scaled = np.ones((len(powers), len(before))), (omega[before] - omega[before].mean()) / spread
    for power in range(1, len(powers)):
        polynomial[power] = polynomial[power - 1] * scaled
    raw = np.vstack([polynomial, stages.pairs.shifters])
    root = Whitener(raw @ raw.T).root
    law, law_slopes = root @ raw, root[:, 1 : len(powers)] @ (powers[1:] * polynomial[:-1]) / spread
    law_coefs = law @ omega[now]
    xi, instruments = omega[now] - law_coefs @ law, stages.pairs.extra

    # The derivatives of omega, and then of the totals, in the first stage's coefficients and the technology's.
    # Each row's loading on omega is gathered first, so the wide derivatives are read once.
    against = np.vstack([law, instruments])
    on_earlier = against * -(law_coefs @ law_slopes)
    on_earlier[: len(law)] += law_slopes * xi
    loadings = np.zeros((len(against), len(omega)))
    for loading, current, earlier in zip(loadings, against, on_earlier, strict=True):
        loading[now] = current
        loading[before] += earlier
    law_moves, instrument_moves = np.split(
        np.hstack([loadings @ first.in_phi.T, -loadings @ stages.unknown_terms.T]), [len(law)]
    )
    overlap = instruments @ law.T
    moment_moves = instrument_moves - overlap @ law_moves
    by_first, slopes = np.split(moment_moves, [len(first.values)], axis=1)

    law_sums = group_sums((law * xi).T, entities[now], sample.nunits)
    moments = group_sums((instruments * xi).T, entities[now], sample.nunits)
    scores = moments - law_sums @ overlap.T + first_errors @ by_first.T
    technology = np.zeros((sample.nunits, len(coefs)))
    technology[:, unknown] = -scores @ np.linalg.pinv(slopes).T
    law_errors = law_sums + np.c_[first_errors, technology[:, unknown]] @ law_moves.T

    # Where elasticities differ by row, their mean has a sampling error of its own.
    by_row = stages.basis.value(stages.derivatives @ coefs, sample["inputs"]).T
    sampling = group_sums(by_row - by_row.mean(axis=0), entities, sample.nunits) / len(by_row)
    return Influence(
        technology,
        technology @ stages.elasticity_map.T + sampling,
        first_errors @ first.to_controls,
        law_errors @ root[:, len(powers) :] @ stages.law_root,
        _hansen(moments.sum(axis=0), slopes, scores),
    )


def _hansen(totals: np.ndarray, slopes: np.ndarray, scores: np.ndarray) -> HypothesisTest:
    """The least g'S^-1 g of the linearised moments, which is chi-squared whatever weight gave the estimates."""
    df, weight = len(totals) - slopes.shape[1], Whitener(scores.T @ scores)
    if not df or weight.rank < len(totals):
        return chi2_test(np.nan, df)
    totals, slopes = weight.whiten(totals), weight.whiten(slopes)
    rest = totals - slopes @ np.linalg.lstsq(slopes, totals, rcond=None)[0]
    return chi2_test(rest @ rest, df)
