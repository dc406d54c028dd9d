"""`prodfn`."""

from collections.abc import Mapping, Sequence
from typing import Any, overload

import pandas as pd

from paneltools.core.errors import as_names
from paneltools.core.keys import Entity
from paneltools.production.result import ProductionResult
from paneltools.production.spec import ProductionSpec, as_elasticities


@overload
def prodfn(
    formula: str, *, state: str | Sequence[str], proxy: str | Sequence[str], method: str = "acf",
    share: str | None = None, exit: str | bool | None = None, degree: int = 2, law_degree: int = 3,
    form: str = "cobb_douglas", controls: str | Sequence[str] = (), law: str | Sequence[str] = (),
    time_effects: bool = False, instruments: str | Sequence[str] = (),
    near: Mapping[str, float] | pd.Series | None = None, cov: str = "bootstrap", bootstrap: int = 200,
    seed: int = 0, n_jobs: int | None = None, progress: bool | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> ProductionSpec: ...  # fmt: skip
@overload
def prodfn(
    formula: str, data: pd.DataFrame, *, state: str | Sequence[str], proxy: str | Sequence[str],
    method: str = "acf", share: str | None = None, exit: str | bool | None = None, degree: int = 2,
    law_degree: int = 3, form: str = "cobb_douglas", controls: str | Sequence[str] = (),
    law: str | Sequence[str] = (), time_effects: bool = False, instruments: str | Sequence[str] = (),
    near: Mapping[str, float] | pd.Series | None = None, cov: str = "bootstrap", bootstrap: int = 200,
    seed: int = 0, n_jobs: int | None = None, progress: bool | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> ProductionResult: ...  # fmt: skip
def prodfn(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    state: str | Sequence[str],
    proxy: str | Sequence[str],
    method: str = "acf",
    share: str | None = None,
    exit: str | bool | None = None,
    degree: int = 2,
    law_degree: int = 3,
    form: str = "cobb_douglas",
    controls: str | Sequence[str] = (),
    law: str | Sequence[str] = (),
    time_effects: bool = False,
    instruments: str | Sequence[str] = (),
    near: Mapping[str, float] | pd.Series | None = None,
    cov: str = "bootstrap",
    bootstrap: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """A production function y = f(x) + c'gamma + omega + eps, where a proxy reveals productivity omega.

    A first stage separates omega from the noise eps. A second finds the f under which the innovation of
    omega's Markov process is unrelated to what the firm chose before it. The moments of "acf" and "gnr" can
    have several roots. Among those whose mean elasticities are all between 0 and 1, the one with the most
    persistent omega is reported, and `solutions` shows the others; `near` chooses one of them.

    Parameters
    ----------
    formula : str
        Log output on the logs of the inputs, such as ``"va ~ skilled + unskilled + k"``.
    data : DataFrame, optional
        The panel.
    state : str or list of str
        The inputs that are fixed a period ahead. The others are free.
    proxy : str or list of str
        The log of investment or of materials: a column, or a term such as ``"np.log(materials)"``. Further
        items, such as input prices or export status, join the first stage's polynomial and get no coefficient.
    method : {"acf", "op", "lp", "wooldridge", "gnr"}
        Ackerberg-Caves-Frazer, Olley-Pakes, Levinsohn-Petrin, Wooldridge's 2SLS, or Gandhi-Navarro-Rivers.
        The last is for gross output, with the proxy among the inputs.
    share : str, optional
        For "gnr": the log of the proxy input's share of revenue.
    exit : bool or str, optional
        Correct for exit. True takes a last row before the panel's last period as an exit; a name is a column
        that is 1 in those rows. Not for "wooldridge".
    degree, law_degree : int
        The degrees of the first stage's polynomial and of omega's law of motion.
    form : {"cobb_douglas", "translog"}
        The translog, for "acf", adds the inputs' squares and products.
    controls : str or list of str
        Terms that shift measured output and are taken out of omega. If firms act on one, add it to `law` too.
    law : str or list of str
        Terms that enter omega's law of motion linearly, such as ``"L(exporter)"``; see ``fit.law.effects``.
        They are read in the later period of a pair. Not for "wooldridge".
    time_effects : bool
        Period dummies in both `controls` and `law`.
    instruments : str or list of str
        For "acf": terms to add to the instruments, such as ``"L(k) + L(l, 2)"``. ``fit.hansen`` tests them.
    near : dict or Series, optional
        Report the root or minimum whose mean elasticities are nearest these, as in ``{"l": 0.8}``. It only
        chooses among `solutions`, and moves none. Not for "wooldridge".
    cov : {"bootstrap", "analytic"}
        The second, for "acf" without `exit`, is the sandwich of both stages' equations, clustered by entity.
    bootstrap : int
        Draws of whole entities, each through every stage and following the chosen root; 0 skips the errors.
    seed, n_jobs, progress
        For the bootstrap. The draws depend on `seed` alone, and the estimates on none of these.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Both rows of a pair of periods must meet it.
        Exits are those of the whole data.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    ProductionResult, or ProductionSpec without `data`

    References
    ----------
    Olley and Pakes (1996), Econometrica 64, 1263-1297. Levinsohn and Petrin (2003), Review of Economic Studies
    70, 317-341. Wooldridge (2009), Economics Letters 104, 112-114. Ackerberg, Caves and Frazer (2015),
    Econometrica 83, 2411-2451. Gandhi, Navarro and Rivers (2020), Journal of Political Economy 128, 2973-3016.

    Examples
    --------
    >>> data = pt.datasets.production_panel(firms=1000, design=2)
    >>> fit = pt.prodfn("y ~ l + k", data, state="k", proxy="m", method="lp", bootstrap=0)
    >>> fit.params.round(1).to_dict()
    {'l': 0.6, 'k': 0.4}
    """
    spec = ProductionSpec(
        formula=formula,
        state=as_names("state", state),
        proxy=as_names("proxy", proxy),
        method=method,
        share=share,
        exit=exit,
        degree=degree,
        law_degree=law_degree,
        form=form,
        controls=as_names("controls", controls),
        law=as_names("law", law),
        time_effects=time_effects,
        instruments=as_names("instruments", instruments),
        near=as_elasticities(near),
        cov=cov,
        bootstrap=bootstrap,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
