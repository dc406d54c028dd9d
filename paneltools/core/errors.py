"""The library's error and warning, and the checks of arguments that raise them."""

import difflib
import errno
import importlib
import inspect
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any, TypeVar

import numpy as np

from paneltools.report.labels import labelled

Output = TypeVar("Output")
MUTED: ContextVar[bool] = ContextVar("muted", default=False)  # inside repeated work, in this thread


class PanelError(ValueError):
    """Input that cannot be used. The message says what is wrong, where, and what to do."""


class PanelWarning(UserWarning):
    """A doubt about a result that is still returned. The result's summary repeats it."""


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside the library, and how many frames lie between it and this one."""
    frame, depth = inspect.currentframe(), 0
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "paneltools":
        # A docstring example runs under its module's name but is the user's code.
        if frame.f_code.co_filename.startswith("<doctest"):
            break
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(*messages: str) -> None:
    """Issue each message as a `PanelWarning` that points at the user's own line."""
    for message in () if MUTED.get() else messages:
        warnings.warn(message, PanelWarning, stacklevel=caller()[1])


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quoted names for a message, cut short after `most`."""
    quoted = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown(what: str, name: object, known: Iterable[object]) -> PanelError:
    """The error for a name that is not among `known`, with the closest ones suggested."""
    known = list(known)
    by_lower_case = {str(option).lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=3)
    if close:
        remedy = f"Did you mean {' or '.join(repr(by_lower_case[match]) for match in close)}?"
    else:
        remedy = f"Choose from {listing(known, 20)}."
    return PanelError(f"There is no {what} {name!r}. {remedy}")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse an argument that is not one of `choices`."""
    is_flag = isinstance(value, bool | np.bool_)
    comparable = value is None or np.isscalar(value)
    if not (comparable and any(value == one and is_flag == isinstance(one, bool) for one in choices)):
        raise PanelError(f"{name}={value!r} is not an option. Choose from {listing(choices, 20)}.")


def check_flags(**flags: object) -> None:
    """Refuse a switch that is not True or False: the text "False" would count as true."""
    for name, value in flags.items():
        check_choice(name, value, [True, False])


def check_integer(name: str, value: Any, least: int | None = None, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise PanelError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise PanelError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise PanelError(f"{name} must be at most {most:,}, not {value:,}.")


def check_between(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, ends: str = "()"
) -> None:
    """Refuse a number outside an interval; `ends` is "()", "[]", "[)" or "(]"."""
    inside = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if inside:
        number = float(value)
        inside = low < number < high or (number, ends[0]) == (low, "[") or (number, ends[1]) == (high, "]")
    if not inside:
        raise PanelError(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}.")


def check_level(level: float) -> None:
    """Refuse a confidence level that is not a share, such as 95 for 0.95."""
    check_between("level (0.95 for a 95% interval)", level, 0, 1)


def check_size(cells: float, what: str, remedy: str) -> None:
    """Refuse an array of more than a billion numbers (7.5 GiB) before it is allocated."""
    if cells > 1e9:
        raise PanelError(
            f"{what} would take {cells * 8 / 2**30:,.0f} GiB; the limit for one array is 7.5 GiB. {remedy}"
        )


_SMALLER_DESIGN = (
    "Keep only the columns and rows that the model needs. Absorb a category with many levels after a bar "
    '("y ~ x | firm") instead of making dummies with C(), and give GMM fewer lags or collapse=True.'
)


def within_memory(work: Callable[[], Output], remedy: str = _SMALLER_DESIGN) -> Output:
    """Do the work; or say what would make it fit."""
    try:
        return work()
    except (MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.ENOMEM:
            raise
        detail = f" ({error})" if str(error) else ""
    # Raised out here, or the traceback would keep the work's arrays alive.
    raise PanelError(f"There is not enough memory{detail}. {remedy}")


def as_names(name: str, value: str | Iterable[str] | None) -> tuple[str, ...]:
    """An argument that takes one name or several, as a tuple."""
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(one, str) for one in names):
        raise PanelError(f"{name} takes a name or a list of names, not a {type(value).__name__} of values.")
    return names


def overlaid(first: Any, compare: Any, label: Any) -> dict[Any, Any]:
    """What a figure shows, by legend entry: `first` under `label`, then the values of its kind in `compare`."""
    others = {} if compare is None else compare

    def is_akin(one: Any) -> bool:  # a loaded result is of a subclass
        return isinstance(one, type(first)) or isinstance(first, type(one))

    if not (isinstance(others, Mapping) and all(map(is_akin, others.values()))):
        raise PanelError('compare takes a dict of other results of this kind, as in {"Small firms": other}.')
    if label in others:
        raise PanelError(f"The label {label!r} is used twice. Give this result another with label=.")
    return {label: first, **others}


def display_names(labels: Mapping[Any, str] | None) -> Callable[..., str]:
    """The look-up behind a `labels=` argument: a name without a label stays as it is, or takes a default."""
    if not (labels is None or isinstance(labels, Mapping)):
        raise PanelError(f'labels takes a dict, as in {{"ik": "Investment"}}, not a {type(labels).__name__}.')
    given = labels or {}
    return lambda name, default=None: (
        labelled(name, given) if default is None or name in given else str(default)
    )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PanelError(
            f"{purpose} needs the package {module}, which comes with the {extra!r} extra: "
            f'in the paneltools folder, run pip install ".[{extra}]".'
        ) from error
