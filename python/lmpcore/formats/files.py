"""Bytes in and out: size limits, gzip, text encodings, and writes that leave no half file."""

from __future__ import annotations

import codecs
import gzip
import json
import os
import time
import uuid
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each byte that is not UTF-8. A file that two programs have edited may hold both.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_CHUNK = 2**20
# The seconds between the attempts to replace a file that is open elsewhere. Only Windows refuses that.
_PAUSES = (0.01, 0.05, 0.25, 1.0) if os.name == "nt" else ()


class Text(NamedTuple):
    """A file's text. ``guessed`` says that it was not Unicode and was taken for Windows-1252."""

    text: str
    guessed: bool


def suffix_of(path: Path) -> str:
    """The suffix that tells the format: lower case, and the one before ``.gz`` if that is last."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def too_large(name: str, limit: int) -> CaseError:
    return CaseError(f"{name} holds more than {limit // 2**20:,} MB, which is the limit for such a file")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, unpacked if it is gzip. Reading stops as soon as ``limit`` is passed."""
    chunks, size = [], 0
    try:
        if path.stat().st_size > limit:
            raise too_large(path.name, limit)
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                if (size := size + len(chunk)) > limit:
                    raise too_large(path.name, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise CaseError(
            f"{path.name} is a damaged or cut-off gzip file ({error}); get a fresh copy"
        ) from None
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror or error}") from None
    return b"".join(chunks)


def decode(content: bytes, name: str) -> Text:
    """Text from UTF-8, UTF-16, UTF-32 or a Western code page, without its byte-order mark."""
    encoding, guessed = _unicode_encoding(content), False
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise CaseError(f"{name} is damaged or cut off: not valid {encoding} ({error.reason})") from None
        text, guessed = content.decode(errors="surrogateescape").translate(_WINDOWS_1252), True
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise CaseError(f"{name} is not a text file, or is damaged: line {line} holds a zero byte")
    return Text(text.lstrip("\ufeff").rstrip("\x1a"), guessed)


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def parse_json(text: str, name: str) -> Any:
    if sum(map(text.count, ",[{")) > limits.JSON_VALUES:
        raise CaseError(f"{name} holds more than {limits.JSON_VALUES:,} values, which is the limit")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise CaseError(f"{name}, line {error.lineno}: it is cut off or not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise CaseError(f"{name} nests too deep, or has a number of too many digits") from None


def warn_of_code_page(name: str, texts: Iterable[str]) -> None:
    """Say so if any of these texts, from a file whose encoding was guessed, depends on the guess."""
    if doubtful := next((text for text in texts if not text.isascii()), None):
        warnings.warn(
            f"{name} is not Unicode, so text such as {doubtful!r} was read as Windows-1252; "
            "if that looks wrong, save the file as UTF-8",
            LmpWarning,
            stacklevel=2,
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of ``path`` only once it is complete."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A pipe or a device.
        return
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if target.is_file():
                scratch.chmod(target.stat().st_mode)
            _rename(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise CaseError(f"cannot write {path}: {error.strerror or error}") from None


def _rename(scratch: Path, target: Path) -> None:
    """Waits for a reader or a virus scanner that has either file open for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(scratch, target)
        time.sleep(pause)
    try:
        return os.replace(scratch, target)
    except PermissionError as error:
        raise OSError(f"{error.strerror}; close it in any other program, or give another name") from None
