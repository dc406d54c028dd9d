"""A file's bytes: unpacked, recognised by their content, and decoded."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import mmap
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.data.reading.request import Request

Content: TypeAlias = bytes | mmap.mmap  # a large file is mapped, not copied; content[:] is its bytes
MAPPED_BYTES = 2**24
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_FORMATS = {
    "Stata": rb"<stata_dta>|[\x66-\x73](\0\x01\0|[\x01\x02]\x01)",
    "Parquet": rb"PAR1\x15",
    "Feather": rb"ARROW1\0",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04-\x10]\0",
}
_NOT_TABLES = {
    "a PDF document": rb"%PDF",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8",
    "a web page or XML (as a failed download leaves)": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "JSON": rb'\s*(\{\s*"|\[\s*[\[{])',
    "an R data file": rb"RD[XA]\d\n|X\n\0\0",
    "a Git LFS pointer to the data": rb"version https://git-lfs",
    "a Zstandard, 7-Zip, RAR or tar archive": rb"(?s)\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar[\0 ]",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FIELD_END = r'[,;\t\r\n"\0]'
_SAVE_AS = "Save the table as CSV, Stata, Excel, Parquet, SPSS or SAS."


def load(source: Any) -> tuple[Content, Path | None]:
    """The content of a path or an open file, out of any compression; and the path, if it holds just that."""
    path = None
    if hasattr(source, "read"):
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        content = _read_path(source)
    else:
        raise PanelError(f"read_panel takes a file's path, not a {type(source).__name__}.")
    try:
        stored, content = content, _unpacked(content)
    except PanelError:
        raise
    except (
        EOFError,
        OSError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        RuntimeError,
        ValueError,
    ) as error:
        raise damaged("compressed", error) from error
    if re.fullmatch(rb"[\s\0\xef\xbb\xbf\xfe\xff]*", content):
        raise PanelError("The file is empty. Export or copy it again.")
    return content, path if path and content is stored and path.is_file() else None


def damaged(kind: str, error: object) -> PanelError:
    return PanelError(f"The {kind} file is truncated or damaged ({error}). Export or copy it again.")


def _read_path(source: str | os.PathLike[str]) -> Content:
    if "://" in str(source):
        raise PanelError("read_panel reads local files only. Download the file first.")
    path = Path(source).expanduser()
    try:
        _check_bytes(size := path.stat().st_size)
        with path.open("rb") as file:
            return (
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size > MAPPED_BYTES else file.read()
            )
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        raise PanelError(f"Cannot open {path.absolute()}: {error.strerror}. Check the path.") from error


def _check_bytes(count: int) -> None:
    check_size(count / 8, "The file's content", "Split it, or save only the columns that you need.")


def _unpacked(content: Content) -> Content:
    for signature, opener in _PACKED.items():
        if re.match(signature, content):
            with opener(io.BytesIO(content)) as stream:
                unpacked = io.BytesIO()
                while piece := stream.read(2**24):
                    _check_bytes(unpacked.tell() + len(piece))
                    unpacked.write(piece)
            return unpacked.getvalue()
    if content[:4] != b"PK\x03\x04":
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", name)]
        if "xl/workbook.xml" in names:
            return content
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise PanelError(f"The file is an office document, but not an .xlsx workbook. {_SAVE_AS}")
        if len(names) != 1:
            raise PanelError(
                f"The archive holds {len(names)} files ({listing(names)}). Unpack the one you need."
            )
        return archive.read(names[0])


def format_of(content: Content) -> str:
    """A key of `_FORMATS`, or "text". The name is no guide: many an .xls file is tab-separated text."""
    head = content[:1024]
    for kind, signature in _FORMATS.items():
        if re.match(signature, head):
            return kind
    for kind, signature in _NOT_TABLES.items():
        if re.match(signature, head):
            raise PanelError(f"The file is {kind}, not a table that can be read. {_SAVE_AS}")
    return "text"


def as_utf8(content: Content, request: Request) -> Content:
    """Text in UTF-8, without NULs or lone carriage returns. It is `content` itself if that needs no change."""
    head = content[:4096]
    encoding = request.encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None
    )
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding is None and half.count(0) > max(0.5 * len(half), 0.9 * head.count(0)):
            encoding = name
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 0.02 * len(head):
        raise PanelError(f"The file is binary, and not a table in a known format. {_SAVE_AS}")
    if codecs.lookup(encoding or "utf-8").name not in ("utf-8", "utf-8-sig") or not _is_utf8(content):
        content = decode(content[:], encoding, request).encode()
    if content[-1:] == b"\x1a":  # DOS's mark of the end
        content = content[:-1]
    if content[-64:] == b"\0" * 64:
        raise damaged("text", "it ends in zero bytes")
    if content.find(b"\0") >= 0:
        content = content[:].replace(b"\0", b"")
    if re.search(rb"\r[^\n]", content[:65536]):
        content = content[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _is_utf8(content: Content) -> bool:
    if np.frombuffer(content, np.uint8).max() < 128:
        return True
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(content)
    try:
        for at in range(0, len(content), 2**16):
            decoder.decode(view[at : at + 2**16], final=at + 2**16 >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def decode(content: bytes, encoding: str | None, request: Request) -> str:
    """Text in the given encoding; or UTF-8; or else, with a doubt, Windows' Western code page."""
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        cut = error.reason in ("unexpected end of data", "truncated data")
        if cut and (
            encoding is not None or content[error.start] < 0xC4
        ):  # from 0xC4 it may be a cp1252 letter
            raise damaged("text", "it ends inside a character") from None
        if encoding is not None:
            raise PanelError(
                f"The file is not in {encoding}: see {content[max(error.start - 20, 0) : error.end + 10]!r}. "
                "Give another encoding=, or leave it out."
            ) from None
        first = error.start
    window = content[max(first - 2**16, 0) : first + 2**16]
    mostly = window.decode("utf-8", "replace")
    stray = mostly.count("\ufffd")
    is_mixed = 2 * stray <= len(re.findall(r"[^\0-\x7f]", mostly))  # UTF-8 with a few pasted letters
    if is_mixed:
        text = re.sub("[\udc80-\udcff]", _western_letter, content.decode("utf-8", "surrogateescape"))
    else:
        text = content.decode("cp1252", "replace")
        runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", window)]
        # Accents come one or two at a time; other scripts fill whole words.
        if "\ufffd" in text or 2 * sum(run for run in runs if run > 2) > sum(runs):
            raise PanelError(
                "The file is neither UTF-8 nor Western European text. Name its code page with encoding=, such "
                'as "cp1250" (Central Europe), "cp1251" (Cyrillic), "cp932" (Japanese), "gbk" (Chinese), '
                '"cp949" (Korean) or "mac_roman".'
            )
    at = len(content[:first].decode()) if is_mixed else first
    before, example = (
        re.split(r"\W", text[max(at - 15, 0) : at])[-1],
        re.split(_FIELD_END, text[at : at + 15])[0],
    )
    request.doubts.append(
        f"The file is not UTF-8, so its accents were read as Windows' cp1252, as in {before + example!r}. "
        'Pass encoding="cp1252" to confirm that, or name another code page.'
    )
    return text


def _western_letter(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")
