"""What the strength tests and the other dynamic estimators cost, in plain dpgmm fits. The data is simulated."""

from dataclasses import replace

from harness import Figure, best_in_turns, seconds, show
from speed_gmm import FORMULA, simulated

import paneltools as pt


def figures():
    data = simulated(20_000).set_index(["firm", "year"])
    for time_effects in (False, True):
        spec = pt.dpgmm(FORMULA, time_effects=time_effects)
        fit = spec.fit(data)
        jobs = {
            "underid": (lambda fit=fit: replace(fit).underid, 10),  # a copy has not cached it
            "weak_iv": (lambda fit=fit: fit.weak_iv("L1.y"), 200),
            'steps="cue"': (lambda spec=spec: replace(spec, steps="cue").fit(data), None),
            "nonlinear=True": (lambda spec=spec: replace(spec, nonlinear=True).fit(data), None),
            "dpbc": (
                lambda dummies=time_effects: pt.dpbc("y ~ L(y) + x + z", data, time_effects=dummies),
                None,
            ),
        }
        for name, (job, budget) in jobs.items():
            ours, plain, *_ = best_in_turns(job, lambda spec=spec: spec.fit(data), 2)
            setting = f"20,000 entities, {fit.ninstruments} instruments"
            yield Figure(
                f"{name}: {setting}, time effects" if time_effects else f"{name}: {setting}",
                seconds(ours),
                f"a plain fit: {seconds(plain)}",
                f"{ours / plain:.1f} fits" + ("" if budget is None else f"; budget: {budget}"),
            )


if __name__ == "__main__":
    show(figures())
