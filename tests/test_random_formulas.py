"""Seeded random formulas: each is fitted or refused, and every column in it has an effect or draws a message."""

import re

import numpy as np
import pandas as pd
import pytest
from simulated import dynamic_panel

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
KEYS = {"entity": "firm", "time": "year"}
NUMBERS = [f"n{number}" for number in range(12)]
ONE = ["{0}"] * 12 + [
    "L({0})",
    "L({0}, 2)",
    "L({0}, 0:1)",
    "F({0})",
    "D({0})",
    "L(D({0}))",
    "np.exp({0})",
    "I({0}**2)",
]
ONE += ["standardize({0})", "bs({0}, df=3)", "I({0} > 0)", "C({0} > 0)", "L({0} > 0)", "Q('{0}')", "I(-{0})"]
TWO = [
    "I({0} - {1})",
    "L({0} + {1})",
    "I({0} > 0 & {1} < 1)",
    "I(({0} > 0) + ({1} > 0))",
    "np.maximum({0}, {1})",
]
TWO += ["np.where({0} > 0, {1}, 0)", "I({0} > 0 or not {1} > 0)", "({0} + {1})", "({0} + {1})**2"]
SLIPS = [
    "L.{0}",
    "i.{0}",
    "{0}^2",
    "{0}**2",
    "log({0})",
    "L({0}, {1})",
    "D({0}, 2)",
    "L({0}, 2:1)",
    "-{0}",
    "2*{0}",
]
SLIPS += [
    "np.exp({0}, {1})",
    "{0} {1}",
    "({0}",
    "{0}#{1}",
    "C({0}, 2)",
    "I({0} ^ {1})",
    "I()",
    "L()",
    "{0}[{1}]",
    "0",
]
SLIPS += [
    "C()",
    "C(1)",
    "np",
    "I({0}, {1})",
    "{0}.mean()",
    "I(~{0})",
    "D(C(g))",
    "I([{0}])",
    "Q(1)",
    "L(1)",
    "'{0}'",
    "",
]
JOINS = [" + "] * 12 + [" - ", ":", " * ", " / "]
OPTIONS = [
    "",
    ", 2:3",
    ", 1:",
    ", 0:1",
    ", 2:3, collapse=True",
    ', 1:2, eq="diff"',
    ", 2",
    ", 1:2, 3:4",
    ", lag(2 .)",
]


class Generator:
    """No column is typed twice, so each must matter by itself."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.unused = list(self.rng.permutation(NUMBERS)) + ["y"] * 99

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def factor(self):
        template = self.pick(self.pick([ONE] * 14 + [TWO] * 4 + [SLIPS, ["g", "C(g)", "L(g)"]]))
        return template.format(*(self.unused.pop(0) for _ in range(2 if "{1}" in template else 1)))

    def terms(self, most=3):
        text = self.factor()
        for _ in range(self.rng.integers(most)):
            text += self.pick(JOINS) + self.factor()
        return text

    def equation(self):
        return f"{self.pick(['y'] * 5 + ['D(y)', 'y' + self.pick(JOINS) + self.factor()])} ~ {self.terms()}"

    def groups(self):
        kinds = [lambda: f"gmm({self.terms(2)}{self.pick(OPTIONS)})", lambda: f"iv({self.terms(2)})"]
        return " + ".join(self.pick(kinds)() for _ in range(1 + self.rng.integers(2)))

    def call(self):
        return self.pick(
            [
                lambda: (
                    pt.feols,
                    self.equation() + self.pick(["", " - 1", " | firm", " | firm + g^year"]),
                    {},
                ),
                lambda: (pt.feols, f"{self.equation()} | firm | {self.factor()} ~ {self.terms()}", {}),
                lambda: (
                    pt.feols,
                    "y ~ x",
                    {"subset": f"{self.unused.pop(0)} > -0.5 {self.pick('&|')} {self.factor()} > 0.5"},
                ),
                lambda: (pt.fe_ar1, self.equation(), {}),
                lambda: (pt.dpgmm, f"{self.equation()} + L(y)", {"collapse": True}),
                lambda: (
                    pt.dpgmm,
                    f"y ~ L(y) | gmm(y, 2:2) + {self.groups()}",
                    {"system": self.pick([True, False])},
                ),
                lambda: (pt.pvar, f"y + {self.terms(2)}", {"controls": [self.terms(2)], "collapse": True}),
                lambda: (
                    pt.local_projection,
                    f"{self.equation()} + x | firm",
                    {"shock": "x", "horizons": [0, 1]},
                ),
                lambda: (
                    pt.event_study,
                    f"{self.equation()} | firm + year",
                    {"cohort": "cohort", "method": "imputation"},
                ),
                lambda: (pt.heckman, self.equation(), {"selection": f"I(v > 0) ~ z + {self.terms(2)}"}),
                lambda: (
                    pt.prodfn,
                    "y ~ x + z",
                    {
                        "controls": self.terms(),
                        "state": "z",
                        "proxy": "v",
                        "method": "wooldridge",
                        "bootstrap": 0,
                    },
                ),
            ]
        )()


@pytest.fixture(scope="module")
def data():
    data, rng = dynamic_panel(80, 7, holes=0.02), np.random.default_rng(0)
    columns = pd.DataFrame(rng.normal(size=(len(data), len(NUMBERS))), data.index, NUMBERS)
    return data.join(columns).assign(
        g=rng.choice(list("abc"), len(data)), cohort=np.where(data.firm % 2, 2004, 0)
    )


@pytest.mark.parametrize("batch", range(8))
def test_a_random_formula_is_refused_or_uses_every_column(batch, data):
    fitted = 0
    for seed in range(50 * batch, 50 * batch + 50):
        estimator, formula, options = Generator(seed).call()
        typed = f"{estimator.__name__} {formula} {options}"
        try:
            fit = estimator(formula, data, **options, **KEYS)
        except pt.PanelError:
            continue
        except Exception as error:
            raise AssertionError(typed) from error
        fitted += 1
        for column in set(re.findall(r"\bn\d+", typed)):
            if any(re.search(rf"\b{column}\b", doubt) for doubt in fit.warnings):
                continue
            try:
                other = fit.spec.fit(data.assign(**{column: data[column].to_numpy()[::-1]})).tidy()[
                    "estimate"
                ]
            except pt.PanelError:
                continue
            assert not other.round(9).equals(fit.tidy()["estimate"].round(9)), (column, typed)
    assert fitted >= 15
