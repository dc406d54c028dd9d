"""The panel tests on many simulated firms, against a two-way feols and against a loop over statsmodels."""

import numpy as np
from harness import Figure, against_peer, best_in_turns, seconds, show
from statsmodels.tsa.stattools import adfuller
from study_diagnostics import frame

import paneltools as pt


def firms(periods, gaps):
    """100,000 firms that enter in the first half and leave in the last third, and miss a share of their rows."""
    rng, shape = np.random.default_rng(0), (100_000, periods)
    first, last = rng.integers([0, 2 * periods // 3], [periods // 2, periods], (shape[0], 2)).T[:, :, None]
    is_in = (first <= np.arange(periods)) & (np.arange(periods) <= last) & (rng.random(shape) >= gaps)
    return frame(y=rng.normal(size=shape).cumsum(axis=1), x=rng.normal(size=shape))[is_in.ravel()]


def against_feols(name, data):
    jobs = {
        "cross_dependence": lambda: pt.cross_dependence("y", data),
        "ht_robust": lambda: pt.unit_root("y", data, tests="ht_robust"),
    }
    for test, job in jobs.items():
        ours, theirs, *_ = best_in_turns(job, lambda: pt.feols("y ~ x | firm + year", data), 3)
        against = f"two-way feols: {seconds(theirs)}"
        yield Figure(
            f"{test}, 100,000 firms, {name}", seconds(ours), against, f"{ours / theirs:.1f} times as long"
        )


def figures():
    yield from against_feols("10 years with entry and exit", firms(10, 0))
    yield from against_feols("10 years, and 10% of rows missing", firms(10, 0.1))
    yield from against_feols("12 years, and 10% of rows missing", firms(12, 0.1))
    yield from against_feols("30 years with entry and exit", firms(30, 0))
    walks = np.random.default_rng(0).normal(size=(1000, 30)).cumsum(axis=1)
    data = frame(y=walks)
    ours, theirs, result, mean_t = best_in_turns(
        lambda: pt.unit_root("y", data, tests="ips", draws=0),
        lambda: np.mean([adfuller(walk, maxlag=1, autolag=None)[0] for walk in walks]),
    )
    np.testing.assert_allclose(result.table["estimate"], mean_t)
    yield against_peer("IPS, 1,000 entities, 30 periods", ours, "statsmodels' adfuller", theirs)


if __name__ == "__main__":
    show(figures())
