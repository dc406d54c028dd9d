"""Signs that a fit's assumptions fail, or that its data identifies it poorly."""

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.errors import listing
from paneltools.core.inference import WEAK_F, HypothesisTest
from paneltools.core.linalg import Whitener
from paneltools.production.innovations import Innovations
from paneltools.production.second_stage import Solutions, Stages, is_admissible, is_persistent
from paneltools.production.terms import demeaned

CREDIBLE_RETURNS = (0.5, 1.5)


def control_doubts(stages: Stages, found: Solutions) -> list[str]:
    """Controls that predict the innovation are seen by firms, so the proxy has carried them into omega."""
    model, sample = stages.model, stages.sample
    if not (model.controls and model.law_remedy and stages.first.unknown):
        return []
    xi = Innovations(stages.pairs).values(found.coefs[0, stages.first.unknown])
    controls = np.vstack([sample["controls"].take(rows, 1) for rows in (sample.now, sample.before)])
    controls = demeaned(controls - controls[:, :1])
    inverse = Whitener(controls @ controls.T)
    explained, df = np.sum(inverse.whiten(controls @ xi) ** 2), len(xi) - inverse.rank - 1
    if min(inverse.rank, df) < 1:
        return []
    stat = explained / inverse.rank / (max(xi @ xi - explained, 1e-300) / df)
    if special.fdtrc(inverse.rank, df, stat) >= 0.001:
        return []
    return [
        f"The controls predict productivity's innovation (F = {stat:,.1f}), so firms seem to act on them, and the "
        f"elasticities and the controls' coefficients are biased. To mend the elasticities, give "
        f"law={model.law_remedy}."
    ]


def instrument_strength(stages: Stages, coefs: np.ndarray) -> float:
    """Cragg and Donald's F: how well the instruments explain xi's derivatives, in their worst direction."""
    instruments = stages.pairs.extra
    slopes = Innovations(stages.pairs).slopes(coefs[stages.first.unknown])
    whitener = Whitener(slopes @ slopes.T)
    if whitener.rank < len(slopes):
        return 0.0
    explained = np.linalg.svd(whitener.whiten(slopes @ instruments.T), compute_uv=False)[-1] ** 2
    return float(explained / max(1 - explained, 1e-300) * (slopes.shape[1] / len(instruments) - 1))


def identification_doubts(stages: Stages, found: Solutions) -> list[str]:
    """Where inputs are about as persistent as productivity, their lags say little, and ACF drifts."""
    if stages.model.method != "acf" or not found.exact:
        return []
    returns, strength = found.elasticities[0].sum(), instrument_strength(stages, found.coefs[0])
    if strength < WEAK_F:
        shown = min(strength, WEAK_F - 0.1)  # never rounded up to the limit
        finding = (
            f"The data identifies ACF poorly: its instruments are weak (F = {shown:.1f}, below "
            f"{WEAK_F}), so the elasticities and returns to scale of {returns:.2f} are unreliable."
        )
        if rival := _stronger_rival(stages, found, strength):
            return [f"{finding} {rival}"]
    elif not CREDIBLE_RETURNS[0] <= returns <= CREDIBLE_RETURNS[1]:
        finding = f"Returns to scale of {returns:.2f} are rare in firms, so the data may identify ACF poorly."
    else:
        return []
    simpler = 'form="cobb_douglas", ' if stages.model.form == "translog" else ""
    return [
        f'{finding} Try {simpler}method="lp" or "wooldridge", method="gnr" for gross output, or dpgmm with '
        "common_factor()."
    ]


def _stronger_rival(stages: Stages, found: Solutions, strength: float) -> str:
    """Where omega takes in firms' size it is more persistent, so the default rule can favour too low a root."""
    admissible = is_admissible(stages.model, found.elasticities)
    rivals = np.flatnonzero(admissible & is_persistent(admissible, stages.autocorrelations(found)))
    strengths = {at: instrument_strength(stages, found.coefs[at]) for at in rivals if at}
    if max(strengths.values(), default=0) <= strength:
        return ""
    best = max(strengths, key=strengths.__getitem__)
    near = dict(zip(stages.model.inputs, found.elasticities[best].round(3).tolist(), strict=True))
    return f"Another solution has F = {strengths[best]:.1f}. To report it, give near={near}."


def hansen_doubts(hansen: HypothesisTest, time_effects: bool) -> list[str]:
    if not hansen.pvalue < 0.05:
        return []
    remedy = "other instruments" if time_effects else "time_effects=True, other instruments"
    return [
        f"Hansen's test rejects the instruments (p = {hansen.pvalue:.3f}). Try {remedy} or a higher law_degree."
    ]


def tail_doubts(draws: pd.DataFrame, asked: int) -> list[str]:
    """`draws` are those that worked, of the number `asked` for."""
    if len(draws) < 20:
        return []
    low, high = np.quantile(draws, [0.25, 0.75], axis=0)
    wild = draws.columns[draws.to_numpy().std(axis=0) > 3 * (high - low) / 1.349]
    if wild.empty:
        return []
    doubt = f"A few bootstrap draws of {listing(wild)} lie far from the rest, a sign of weak identification."
    if len(draws) < 0.9 * asked:  # the draws that are left are a selected few, with too narrow a range
        return [f"{doubt} Try another method or proxy."]
    return [f"{doubt} Normal intervals may mislead; see the quantiles of `draws`."]
