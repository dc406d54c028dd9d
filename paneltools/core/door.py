"""What every public function is wrapped in: help for a stray argument, and for memory that runs out."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

from paneltools.core.errors import PanelError, listing, within_memory

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")
_GUARDED: set[type] = set()

# Keywords of Stata, R and other Python packages: {guesses: [(the argument here, how to write it)]}.
# The first argument that the function has is offered.
_ERRORS = 'cov="robust", or cluster="sector" for errors clustered by a column'
_TRANSLATIONS = {
    "vcov vce se cov_type": [("cluster", _ERRORS), ("cov", 'cov="robust"')],
    "robust": [("cov", 'cov="robust"')],
    "clusters cluster_by cluster_entity cl": [("cluster", 'cluster="sector"; the default is the entity')],
    "twostep two_step twosteps": [("steps", "steps=2"), ("method", 'method="twostep"')],
    "onestep one_step": [("steps", "steps=1")],
    "igmm iterated": [("steps", 'steps="iterated"')],
    "noleveleq nolevel": [("system", "system=False")],
    "orthogonal fod transformation": [("transform", 'transform="fod"')],
    "fd": [("transform", 'transform="fd"')],
    "td timedumm time_dummies": [("time_effects", "time_effects=True")],
    "instlags instl maxldep": [
        ("instrument_lags", "instrument_lags=(2, 4)"),
        ("formula", "gmm(y, 2:4) in the formula"),
    ],
    "gmm gmmstyle iv ivstyle": [("h", '"y ~ L(y) + x | gmm(y, 2:4) + iv(x)"')],
    "absorb fe fixef entity_effects": [("bandwidth", 'the effects after a bar, as in "y ~ x | firm + year"')],
    "aweight pweight aw pw weight": [("weights", 'weights="column"')],
    "if_ where query": [("subset", 'subset="year >= 1980"')],
    "i id ivar panelvar panel_id unit": [("entity", 'entity="firm"')],
    "t tvar timevar year": [("time", 'time="year"')],
    "index xtset": [("entity", 'entity="firm", time="year"')],
    "delta step": [
        ("step", "step=5"),
        ("window", "params.iloc[::2] afterwards, for every second window"),
        ("time", 'data = pt.as_panel(data, "country", "year", step=5) first'),
    ],
    "reps nboot": [("draws", "draws=500"), ("bootstrap", "bootstrap=200")],
    "select": [("selection", 'selection="works ~ x + z"')],
    "delimiter delim": [("sep", 'sep=";"')],
    "na_values": [("missing", "missing=[-999]")],
    "sheet_name": [("sheet", 'sheet="Data"')],
    "df": [("data", "data=")],
    "usecols keep": [("columns", 'columns=["sales", "assets"]')],
}


def guarded(function: Callable[Arguments, Output], package: str) -> Callable[Arguments, Output]:
    """`function` as `package` hands it out, with its own signature and docstring."""
    known = inspect.signature(function).parameters
    unnamed = [name for name, one in known.items() if one.kind <= one.POSITIONAL_OR_KEYWORD]
    takes_any_number = any(one.kind == one.VAR_POSITIONAL for one in known.values())

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Output:
        if strays := [name for name in keywords if name not in known]:
            raise PanelError(" ".join(_unknown_keyword(function.__name__, name, known) for name in strays))
        if len(arguments) > len(unnamed) and not takes_any_number:
            raise PanelError(_too_many(function.__name__, unnamed))
        return within_memory(functools.partial(function, *arguments, **keywords))

    call.__module__ = package  # where pickle looks for it
    return call


def guard_methods(cls: type) -> None:
    """Give a class's public methods and properties, and those of its mixins, the same help for memory."""
    for owner in cls.__mro__:
        if owner in _GUARDED or not owner.__module__.startswith("paneltools."):
            continue
        _GUARDED.add(owner)
        for name, member in list(vars(owner).items()):
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                setattr(owner, name, _in_memory(member))
            elif isinstance(member, property) and member.fget is not None:
                setattr(owner, name, member.getter(_in_memory(member.fget)))
            elif isinstance(member, functools.cached_property):
                member.func = _in_memory(member.func)


def _in_memory(method: Callable[..., Output]) -> Callable[..., Output]:
    remedy = (
        f"Ask {method.__name__} for less, such as fewer draws, horizons or rows; or free memory by deleting the "
        "data and results that you no longer need."
    )

    @functools.wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Output:
        return within_memory(functools.partial(method, *arguments, **keywords), remedy)

    return call


def _too_many(function: str, unnamed: list[str]) -> str:
    if unnamed == ["results"]:
        return (
            f"{function} takes its fits as one list, as in pt.{function}([first, second]). Name any option."
        )
    return f"{function}({', '.join(unnamed)}) got too many arguments. Write each option as name=value."


def _unknown_keyword(function: str, name: str, known: Collection[str]) -> str:
    found = f"{function} has no argument {name}=."
    for guesses, options in _TRANSLATIONS.items():
        for argument, spelling in options if name.lower() in guesses.split() else ():
            if argument in known:
                return f"{found} Write {spelling}."
    if close := difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7):
        return f"{found} Did you mean {close[0]}=?"
    return f"{found} It takes {listing(known, 30)}."
