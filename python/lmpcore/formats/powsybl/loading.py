"""Unpack and screen files here, within the size limit, and hand PowSyBl one flat archive in memory."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from lmpcore._extras import require
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import decode, read_bytes, stem_of, suffix_of, too_large
from lmpcore.formats.powsybl.network import read_network

# The suffix under which PowSyBl knows each format.
_KNOWN_AS = {
    ".xml": ".xml", ".rdf": ".xml", ".xiidm": ".xiidm", ".iidm": ".xiidm", ".jiidm": ".jiidm",
    ".biidm": ".biidm", ".uct": ".uct", ".ucte": ".uct",
}  # fmt: skip
SUFFIXES = {".zip", *_KNOWN_AS}

_PROFILES = {
    "EQ (equipment)": re.compile(rb"(?:/EquipmentCore|/CoreEquipment)"),
    "SSH (steady state hypothesis)": re.compile(rb"/SteadyStateHypothesis"),
}
# Split by operator, a merged model would get its one solved state in one of its parts only.
_PARAMETERS = {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
_HEAD = 2**16

Member = tuple[str, bytes]


def holds_cgmes(folder: Path) -> bool:
    suffixes = {suffix_of(file) for file in folder.iterdir()}
    return bool(suffixes & {".xml", ".zip"}) and not suffixes & {".csv", ".xlsx", ".parquet", ".tsv"}


def is_jiidm(document: Any) -> bool:
    return isinstance(document, dict) and "caseDate" in document and "version" in document


def read_file(path: Path) -> CaseData:
    members = _screened(list(_Unpacker(path.name).members(path)), path.name)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members:
            archive.writestr(name, content)
    del members
    powsybl = require("pypowsybl.network", "powsybl", f"Reading {path.name}")
    try:
        network = powsybl.load_from_binary_buffer(packed, _PARAMETERS)
    except Exception as error:  # Whatever PowSyBl's importers throw comes as one kind of error.
        raise CaseError(f"PowSyBl could not read {path.name}: {str(error)[:500]}") from None
    return read_network(network, stem_of(path), path.name)


class _Unpacker:
    def __init__(self, source: str) -> None:
        self._source, self._bytes_left, self._members_left = source, limits.CASE_BYTES, limits.ARCHIVE_MEMBERS

    def members(self, path: Path) -> Iterator[Member]:
        files = [file for file in sorted(path.iterdir()) if file.is_file()] if path.is_dir() else [path]
        for file in files:
            if file == path or suffix_of(file) in SUFFIXES:
                content = read_bytes(file, limits.CASE_BYTES)
                self._spend(len(content), 1)
                yield from self._unpacked(file.name.removesuffix(".gz"), content, 0)

    def _spend(self, size: int, count: int) -> None:
        self._bytes_left, self._members_left = self._bytes_left - size, self._members_left - count
        if self._bytes_left < 0:
            raise too_large(self._source, limits.CASE_BYTES)
        if self._members_left < 0:
            raise CaseError(f"{self._source} holds more than {limits.ARCHIVE_MEMBERS:,} files, the limit")

    def _unpacked(self, name: str, content: bytes, depth: int) -> Iterator[Member]:
        """CGMES often comes as an archive of archives."""
        if not name.lower().endswith(".zip"):
            yield name, content
            return
        if depth > 2:
            raise CaseError(f"{self._source} holds archives within archives more than 3 deep, the limit")
        self._spend(0, content.count(b"PK\x01\x02") // 2)  # Before the list of members is built.
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                entries = [entry for entry in archive.infolist() if _is_wanted(entry.filename)]
                self._spend(sum(entry.file_size for entry in entries), len(entries))
                for entry in entries:
                    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise NotImplementedError("it is packed by another method than deflate")
                    with archive.open(entry) as stream:
                        inner = stream.read(entry.file_size + 1)
                    yield from self._unpacked(Path(entry.filename).name, inner, depth + 1)
        except CaseError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
            raise CaseError(
                f"cannot unpack {name} ({error}); get a fresh copy, or give its files in a folder"
            ) from None


def _is_wanted(name: str) -> bool:
    return Path(name).suffix.lower() in SUFFIXES and not Path(name).name.startswith(".")


def _screened(members: list[Member], source: str) -> list[Member]:
    """The profiles of one CGMES model, or one file of another format, under names that PowSyBl takes."""
    roots = [_root(name, content) if _kind(name) in (".xml", ".xiidm") else "" for name, content in members]
    profiles = [member for member, root in zip(members, roots, strict=True) if root.endswith("RDF")]
    if profiles:
        for profile, pattern in _PROFILES.items():
            if not any(pattern.search(content[:_HEAD].replace(b"\0", b"")) for _, content in profiles):
                raise CaseError(
                    f"{source} lacks the CGMES profile {profile}; give a zip file or a folder with the "
                    "EQ, SSH, TP and SV files, and those of the boundary"
                )
        return [(f"{at}_{Path(name).stem}.xml", content) for at, (name, content) in enumerate(profiles)]
    if len(members) != 1:
        found = f"holds {len(members)} grids" if members else "holds no CGMES, UCTE or IIDM files"
        raise CaseError(f"{source} {found}; unpack it first, and give the case itself")
    name, content = members[0]
    if _kind(name) == ".uct":
        content = "\n".join([*decode(content, name).text.splitlines(), ""]).encode()
    return [(f"grid{_kind(name)}", content)]


def _kind(name: str) -> str:
    return _KNOWN_AS.get(suffix_of(Path(name)), ".jiidm")


def _root(name: str, content: bytes) -> str:
    """The name of an XML file's outermost element. PowSyBl would read what it can of a damaged file."""
    parser, found = expat.ParserCreate(), []

    def start(element: str, attributes: Any) -> None:
        found.append(element)
        parser.StartElementHandler = None

    def refuse(*declaration: Any) -> None:
        raise CaseError(
            f"{name}, line {parser.CurrentLineNumber}: a DOCTYPE can pull in other files or grow without "
            "limit, so it is not read; remove it"
        )

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    try:
        parser.Parse(content, True)
    except CaseError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise CaseError(f"{name} is damaged or cut off ({error}); get a fresh copy") from None
    return found[0]
