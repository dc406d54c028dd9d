"""`save` and `load`: the file around a record, and what is refused."""

import hashlib
import json
from pathlib import Path
from typing import Any

from paneltools import __version__
from paneltools.core.errors import PanelError
from paneltools.report.files import as_path, write_whole
from paneltools.storage.records import read_record, write_record
from paneltools.storage.values import Damaged, require

FORMAT, VERSION = "paneltools", 1
MAX_BYTES = 2**27


def save(result: Any, path: str | Path) -> None:
    """Write a result to a JSON file that every later release opens. No row of the data is stored.

    Parameters
    ----------
    result
        Any estimator's result, a bootstrap, a split, rolling windows, a panel test, a VAR's responses, or the
        sets of `weak_iv`.
    path : str or Path
        The file. One that exists is replaced, and stays whole if the writing fails.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = pt.feols("ik ~ cfk | firm", pt.datasets.investment_panel(firms=100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pt.save(fit, pathlib.Path(folder, "fit.json"))
    ...     back = pt.load(pathlib.Path(folder, "fit.json"))
    >>> str(back) == str(fit)
    True
    """
    record = write_record(result)
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    content = json.dumps(head | {"sha256": checksum(record), "record": record}, allow_nan=False).encode()
    if len(content) > MAX_BYTES:
        raise PanelError(
            f"This result would take {len(content) >> 20:,} MiB, and a file holds {MAX_BYTES >> 20}. "
            "Absorb large sets of dummies, or keep tidy() as a table."
        )
    write_whole(path, content + b"\n")


def checksum(record: Any) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def load(path: str | Path) -> Any:
    """Read a file of `save`. No code in it is run.

    What is loaded prints and tabulates as the original did, and has its estimates, tests of them and plots.
    What needs the data, such as `resids` or a refit, raises a `PanelError`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = pt.pvar("ik ~ cfk", pt.datasets.investment_panel(firms=100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pt.save(fit, pathlib.Path(folder, "var.json"))
    ...     back = pt.load(pathlib.Path(folder, "var.json"))
    >>> back.irf(4).to_frame().equals(fit.irf(4).to_frame())
    True
    """
    name, document = repr(str(path)), _document(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise PanelError(f"{name} is not a result of pt.save. For a data file, use pt.read_panel.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise PanelError(
            f"{name} is in version {str(version)[:20]} of the format, and this paneltools reads up to version "
            f"{VERSION}. Upgrade paneltools."
        )
    try:
        require(type(version) is int and version >= 1, "its version is missing")
        require(isinstance(document["written_by"], str), "the release that wrote it is missing")
        require(document["sha256"] == checksum(document["record"]), "its content does not match its checksum")
        return read_record(document["record"])
    except (Damaged, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise PanelError(
            f"{name} is damaged: {cause[:200]}. Copy it again, or save the result again."
        ) from error


def _document(path: str | Path) -> Any:
    file, name = as_path(path), repr(str(path))
    try:
        if not file.is_file():
            raise PanelError(f"There is no file {name}. Check the name, and the folder that Python runs in.")
        if file.stat().st_size > MAX_BYTES + 1:
            raise PanelError(
                f"{name} is not a result of pt.save, which writes at most {MAX_BYTES >> 20} MiB."
            )
        content = file.read_bytes()
    except OSError as error:
        raise PanelError(f"Cannot read {name}: {error.strerror}. Check its permissions.") from error
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise PanelError(
            f"{name} is cut short, or is not a result of pt.save: it is not whole JSON. Copy it again, or save the "
            "result again."
        ) from error
