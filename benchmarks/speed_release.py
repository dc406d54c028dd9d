"""The jobs that release 0.1.0 timed, against that release, which git unpacks. All data is simulated.

Two processes take turns. Name groups to run only those, as in ``python speed_release.py gmm effects``.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import HERE, against_peer, show, timed
from numpy.testing import assert_allclose
from speed_effects import FORMULA as EFFECTS
from speed_effects import firm_panel, worker_panel
from speed_gmm import FORMULA, job, simulated, unbalanced
from speed_production import acf, plants
from speed_reading import write

import paneltools as pt
from paneltools.structural import models

RELEASE = "142e5a7"
KEYS = {"entity": "firm", "time": "year"}

# A group yields each job's name, its count of turns, and a function that returns numbers which both must agree on.


def gmm():
    data = simulated(20_000)
    yield "dpgmm: 20,000 entities, 12 periods, 111 instruments", 100, lambda: job(data)[0]
    yield "The same, system GMM", 20, lambda: job(data, system=True)[0]
    ragged = unbalanced(data)
    yield "The same, unbalanced", 20, lambda: job(ragged)[0]
    spec, few = pt.dpgmm(FORMULA, **KEYS), data[data.firm <= 5000]
    draws = partial(pt.bootstrap, spec, few, draws=20, n_jobs=1, progress=False)
    yield "dpgmm: 20 bootstrap draws, 5,000 entities", 20, lambda: draws().std_errors
    long = simulated(50, 200)
    yield "dpgmm: 50 entities, 200 periods, collapsed", 20, lambda: job(long, collapse=True)[0]
    large = simulated(1_000_000)
    yield "dpgmm: 1,000,000 entities", 3, lambda: job(large)[0]


def var():
    firms = pt.datasets.investment_panel()

    def with_bands(fit, **options):
        fit.irf(**options)
        return fit.params

    paper = partial(pt.pvar, "ik ~ cfk + duc + ds", firms, lags=3, exog=["duc", "ds"])
    yield "pvar: 6,408 firms, with bands from 1,000 draws", 40, lambda: with_bands(paper(), draws=1000)
    for count in (738, 6408):
        fit = pt.pvar("ds + cfk + ik", pt.datasets.investment_panel(count))
        bands = partial(with_bands, fit, bands="bootstrap", draws=20, n_jobs=1, progress=False)
        yield f"pvar: 20 bootstrap draws, {count:,} firms", 20, bands


def effects():
    def slopes(formula, data):
        return lambda: pt.feols(formula, data, entity="id", time="t").params

    yield "feols, 900,000 rows, id + sector^t", 20, slopes(EFFECTS, firm_panel(100_000))
    shuffled = firm_panel(125_000).sample(900_000, random_state=0)
    yield "The same, unbalanced and shuffled", 20, slopes(EFFECTS, shuffled)
    yield "The same, 9,000,000 rows", 5, slopes(EFFECTS, firm_panel(1_000_000))
    for firms, reach, kind in ((2000, 2000, "well connected"), (300, 3, "a chain"), (2000, 1, "a chain")):
        workers = slopes("y ~ x | id + firm + t", worker_panel(firms, reach))
        yield f"Workers and {firms:,} firms, {kind}", 20, workers
    spec = pt.feols("y ~ x + w + z | id + t")
    for firms in (384, 5000):
        data = firm_panel(firms, 8).set_index(["id", "t"]).eval("z = x * w")

        def refits(data=data, like=spec.fit(data)):  # noqa: B008
            return [spec._point_estimates(spec._prepare(spec._panel(data)), like) for _ in range(20)]

        yield f"20 feols refits, {firms:,} firms by 8 years", 20, refits


def production():
    small, large = plants(500), plants(100_000, 10)
    yield "ACF, 2,500 rows, 100 bootstrap draws", 10, lambda: acf(small, 100).params
    yield "ACF, 1,000,000 rows", 5, lambda: acf(large, 0).params


def files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        for kind, options in {"numbers": {}, "text": {"prefix": "F"}, "by year": {"by_year": True}}.items():
            write(path, **options)
            yield f"Read a CSV of 5,000,000 rows: {kind}", 20, lambda: len(pt.read_panel(path, **KEYS))


def imports():
    compileall.compile_dir(pt.__path__[0], quiet=1)  # as pip does
    for statement in ("import paneltools", "from paneltools import *"):
        start = partial(subprocess.check_call, [sys.executable, "-c", statement], cwd=HERE)
        yield f"Start Python, and `{statement}`", 40, start


def structural():
    def done(work):
        return lambda: work() is None

    yield "FxDebtInvestment: solve", 5, done(models.FxDebtInvestment().solve)
    for model, size in (
        (models.Entrepreneurs(), ()),
        (models.ImportPricing(), [50_000]),
        (models.FirmDefault(), [50_000]),
    ):
        name, solution = type(model).__name__, model.solve()
        yield f"{name}: solve", 8, done(model.solve)
        yield f"{name}: simulate", 8, done(partial(solution.simulate, *size))
        if hasattr(solution, "transition"):
            yield f"{name}: transition", 2, done(solution.transition)


GROUPS = {group.__name__: group for group in (gmm, var, effects, production, files, imports, structural)}


def serve(group):
    """Announce each job, and run it once for each of its turns, when a line of input says so."""
    warnings.simplefilter("ignore")
    for name, turns, work in GROUPS[group]():
        print(json.dumps([name, turns]), flush=True)
        for _ in range(turns):
            input()
            took, numbers = timed(work)
            print(json.dumps([took, np.ravel(numbers).tolist()]), flush=True)
        input()  # the next job's data must not be made while the other process is timed


def server(folder, group, cache):
    return subprocess.Popen(
        [sys.executable, __file__, "--serve", group],
        env={**os.environ, "PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(process):
    time.sleep(0.15)  # BLAS's threads spin for a while, and would take a core from the other process
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def compare(ours, release):
    for announced, _ in zip(ours.stdout, release.stdout, strict=True):
        name, turns = json.loads(announced)
        answers = {ours: [], release: []}
        for turn in range(turns):
            for process in (ours, release) if turn % 2 else (release, ours):
                answers[process].append(ask(process))
        (new, numbers), (old, old_numbers) = (zip(*own, strict=True) for own in answers.values())
        assert_allclose(numbers[0], old_numbers[0], atol=1e-7)
        # One quick spell of the machine can decide a best time, but not the median over pairs of turns.
        ratios = f"{min(old) / min(new):.2f} times as fast; by turns {np.median(np.divide(old, new)):.2f}"
        yield against_peer(name, min(new), "release 0.1.0", min(old))._replace(result=ratios)
        for process in (ours, release):
            print(file=process.stdin, flush=True)
    if ours.wait() or release.wait():
        raise RuntimeError("A job failed.")


def figures(groups=GROUPS):
    archive = subprocess.run(["git", "archive", RELEASE, "paneltools"], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        print(f"Commit {RELEASE} is not in this checkout.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for group in groups:
            cache = f"{folder}/compiled"  # both compile their models anew
            with server(HERE.parent, group, cache) as ours, server(folder, group, cache) as release:
                yield from compare(ours, release)


if __name__ == "__main__":
    if "--serve" in sys.argv:
        serve(sys.argv[-1])
    else:
        show(figures(sys.argv[1:] or GROUPS))
