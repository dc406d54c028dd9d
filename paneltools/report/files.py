"""Writing a file whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from paneltools.core.errors import PanelError


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise PanelError(f"path takes a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def named_as(path: str | Path, suffix: str) -> str | Path:
    """The path, unless its ending would make Word or Excel expect another format."""
    given = as_path(path)
    if given.suffix.lower() in {".doc", ".docx", ".rtf", ".xls", ".xlsx", ".csv"} - {suffix}:
        raise PanelError(f"This writes a {suffix} file. Name it {given.with_suffix(suffix).name!r}.")
    return path


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """The path to write to. A failure to write is reported with its remedy."""
    try:
        yield as_path(path)
    except OSError as error:
        raise PanelError(
            f"Cannot write {str(path)!r}: {error.strerror}. Check that its folder exists and can be written to, "
            "and that no other program has the file open."
        ) from error


def write_whole(path: str | Path, content: bytes) -> None:
    """Write beside the file and then take its place, so that a failure leaves the old file as it was."""
    with writing(path) as given:
        target = given.resolve()
        if target.exists() and not target.is_file():
            raise PanelError(f"{str(path)!r} is a folder or a device. Give the name of a file.")
        draft = target.parent / f".{uuid.uuid4().hex}.tmp"
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
