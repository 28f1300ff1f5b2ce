"""From a file's bytes to its text: compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from krigeflow.io.findings import Findings
from krigeflow.problems import InputError
from krigeflow.support import limits

_MAX_TEXT_BYTES = 2_000_000_000

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: Path, encoding: str | None, findings: Findings) -> str:
    """The file's text, with a line feed at the end of each line but the last."""
    text = _decode(read_bytes(path), encoding, path.name, findings).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{path.name} is not a text table. Save it as CSV or xlsx, or give its 'encoding'."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\n")


def read_bytes(path: Path) -> bytes:
    """The file's bytes, unpacked if they are compressed."""
    with path.open("rb") as stream:
        start = stream.read(8)
    unpack = next((f for magic, f in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    remedy = "Save the table as Parquet."
    limits.require_at_most(path.stat().st_size, _MAX_TEXT_BYTES, f"bytes in {path.name}", remedy)
    if unpack is None:
        return path.read_bytes()
    data = bytearray()
    try:
        with unpack(path) as unpacked:
            while chunk := unpacked.read(1 << 24):
                data += chunk
                limits.require_at_most(len(data), _MAX_TEXT_BYTES, f"bytes in {path.name}", remedy)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(f"{path.name} is damaged or cut short. Copy it again.") from None
    return bytes(data)


def _decode(data: bytes, declared: str | None, name: str, findings: Findings) -> str:
    marked = next((code for mark, code in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or declared or _unmarked_utf16(data)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"{name}: '{known}' is not an encoding. Give one such as 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        start = error.start
    text = None if known else _as_western(data)
    if text is None:
        raise InputError(
            f"{name}, row {row}: the text is not valid {known or 'UTF-8'}. Give the file's "
            "'encoding', or save it as 'CSV UTF-8'."
        )
    # A code page changes letters but never digits, so the worst outcome is a misspelt label.
    excerpt = text[max(start - 12, text.rfind("\n", 0, start) + 1) : start + 12].splitlines()[0]
    findings.flag(
        "encoding_assumed",
        f"{name} is not UTF-8 and was read as Windows Western text, so row {row} has "
        f"{excerpt!r}. Confirm with 'encoding: cp1252', or name the right code page.",
    )
    return text


def _as_western(data: bytes) -> str | None:
    # Valid UTF-8 letters beside invalid bytes mean a damaged file, or an Asian code page.
    if not data.decode(errors="ignore").isascii():
        return None
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) <= len(data[:2000]) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
