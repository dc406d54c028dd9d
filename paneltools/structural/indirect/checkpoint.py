"""The file from which a killed estimation resumes. Every later release must go on reading version 1."""

import contextlib
import json
import os
import re
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, PanelWarning, caller
from paneltools.core.parallel import Failure
from paneltools.structural.indirect.evaluations import Outcome, Point

FORMAT, VERSION = "paneltools indirect inference checkpoint", 1
_REMEDY = "It is left as it is. Give another path as checkpoint=, or delete the file to start again."


class Checkpoint:
    """The problem, the moments to match with their covariance, and every point evaluated so far.

    Without a path it holds the same and writes nothing.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser().resolve()
        self.problem: dict[str, Any] | None = None
        self.target, self.doubts = np.empty(0), list[str]()
        self.cov: np.ndarray | None = None
        self.evaluations: dict[Point, Outcome] = {}
        self._next_write = 0.0
        self._was_written = self._has_warned = False
        if self.path is not None and self.path.exists():
            self._read(self.path)
        elif self.path is not None and not self.path.parent.is_dir():
            raise PanelError(f"The checkpoint's folder {str(self.path.parent)!r} does not exist. Create it.")

    def _read(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            stored = None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise PanelError(f"{str(path)!r} cannot be read as a checkpoint of indirect_inference. {_REMEDY}")
        if stored.get("version") != VERSION:
            raise PanelError(
                f"The checkpoint {str(path)!r} has format version {stored.get('version')!r}, and this release "
                f"reads version {VERSION}. Upgrade paneltools, or give another path."
            )
        try:
            self.problem = {**stored["problem"], "model": dict(stored["problem"]["model"])}
            size, parameters = len(self.problem["moments"]), len(self.problem["parameters"])
            self.target = _numbers(stored["target"], size)
            self.cov = None if stored["cov"] is None else _numbers(stored["cov"], size, size)
            self.doubts = list(map(str, stored["warnings"]))
            for entry in stored["evaluations"]:
                outcome = (
                    Failure(str(entry["failure"])) if "failure" in entry else _numbers(entry["moments"], size)
                )
                self.evaluations[tuple(_numbers(entry["params"], parameters).tolist())] = outcome
        except (KeyError, TypeError, ValueError) as error:
            raise PanelError(f"The checkpoint {str(path)!r} is damaged ({error!r}). {_REMEDY}") from None

    def confirm(self, problem: Mapping[str, Any], target: np.ndarray) -> None:
        """Refuse to resume unless the stored problem, and the moments it matches, are these."""
        assert self.problem is not None
        stored, stored_model = self.problem, self.problem["model"]
        compared = [(name, stored.get(name), value) for name, value in problem.items() if name != "model"]
        # A later release may give a model a new field, whose effect, if any, shows in the moments.
        compared += [(name, stored_model.get(name, value), value) for name, value in problem["model"].items()]
        for name, before, now in compared:
            if before != now:
                raise self.refusal(f"its {name!r} is {before!r:.200}, not {now!r:.200}")
        if not agree(self.target, target):
            raise self.refusal(
                "it matches other values of the moments, so the data or an auxiliary has changed"
            )

    def refusal(self, difference: str) -> PanelError:
        return PanelError(
            f"The checkpoint {str(self.path)!r} is of a different problem: {difference}. {_REMEDY}"
        )

    def save(self, *, if_due: bool = False) -> None:
        """Write a new file and move it over the old, so that a kill at any moment leaves a whole one.

        A scanner or a sync program may hold the file for a moment, so only the first write has to succeed.
        """
        began = time.monotonic()
        if self.path is None or (if_due and began < self._next_write):
            return
        draft = self.path.with_name(f"{self.path.name}.{os.getpid()}.tmp")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(self._text())
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path)
        except OSError as error:
            self._failed(error, is_last=not if_due)
        else:
            if not self._was_written:
                _remove_drafts(self.path)
            self._was_written = True
        finally:
            with contextlib.suppress(OSError):
                draft.unlink(missing_ok=True)
        self._next_write = began + 10 * (
            time.monotonic() - began
        )  # so writing takes a tenth of the time at most

    def _failed(self, error: OSError, *, is_last: bool) -> None:
        found = f"Cannot write the checkpoint {str(self.path)!r}: {error}."
        if not self._was_written:
            raise PanelError(f"{found} Give another path as checkpoint=.") from error
        if is_last or not self._has_warned:
            # The search mutes the doubts of its refits, and this is none of them.
            message = f"{found} It lacks the latest points until a later save succeeds."
            warnings.warn(message, PanelWarning, stacklevel=caller()[1])
        self._has_warned = True

    def _text(self) -> str:
        evaluations = [
            {"params": point, "failure": outcome.reason}
            if isinstance(outcome, Failure)
            else {"params": point, "moments": outcome.tolist()}
            for point, outcome in self.evaluations.items()
        ]
        head = {
            "format": FORMAT,
            "version": VERSION,
            "problem": self.problem,
            "target": self.target.tolist(),
            "cov": None if self.cov is None else self.cov.tolist(),
            "warnings": self.doubts,
        }
        lines = [f"{json.dumps(name)}: {json.dumps(value)}," for name, value in head.items()]
        return "\n".join(["{", *lines, '"evaluations": [', ",\n".join(map(json.dumps, evaluations)), "]}\n"])


def _remove_drafts(path: Path) -> None:
    """Those that a killed run left."""
    with contextlib.suppress(OSError):
        for draft in path.parent.iterdir():
            if re.fullmatch(rf"{re.escape(path.name)}\.\d+\.tmp", draft.name):
                draft.unlink()


def _numbers(values: Any, *shape: int) -> np.ndarray:
    array = np.array(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"expected {shape} finite numbers")
    return array


def agree(stored: np.ndarray, fresh: np.ndarray) -> bool:
    """Equal but for the rounding in which machines and their linear algebra differ."""
    return bool(np.allclose(stored, fresh, rtol=1e-8, atol=1e-12 * np.abs(stored).max()))
