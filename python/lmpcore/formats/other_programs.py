"""The choice among the readers of other programs' grids: PSS/E, PowSyBl, pandapower and PyPSA."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import limits, pandapower_net, powsybl, psse, pypsa_net
from lmpcore.formats.files import decode, parse_json, read_bytes, stem_of, suffix_of, warn_of_code_page


def read_object(source: Any) -> CaseData | None:
    """The case of another program's network, or None if this is not one."""
    for reader in (pandapower_net, powsybl, pypsa_net):
        if reader.is_network(source):
            return reader.read_network(source)
    return None


def read_path(path: Path) -> CaseData | None:
    """The case in another program's file or folder, or None if its name does not mark it as one."""
    suffix = suffix_of(path)
    if powsybl.holds_cgmes(path) if path.is_dir() else suffix in powsybl.SUFFIXES:
        return powsybl.read_file(path)
    if suffix == ".nc":
        return pypsa_net.read_network(pypsa_net.load(path), stem_of(path), path.name)
    if path.is_dir() or suffix not in (".raw", ".rawx", ".json"):
        return None
    text, guessed = decode(read_bytes(path, limits.CASE_BYTES), path.name)
    if suffix == ".raw":
        data = psse.case_from_sections(psse.read_raw(text, path.name), stem_of(path), path.name)
    else:
        data = _read_json(parse_json(text, path.name), path)
    if guessed:
        warn_of_code_page(path.name, (data.bus_names or ()) + (data.branch_names or ()))
    return data


def _read_json(document: Any, path: Path) -> CaseData:
    if psse.is_rawx(document):
        return psse.case_from_sections(psse.read_rawx(document, path.name), stem_of(path), path.name)
    if pandapower_net.is_saved_network(document):
        return pandapower_net.read_saved_network(document, stem_of(path), path.name)
    if powsybl.is_jiidm(document):
        return powsybl.read_file(path)
    raise CaseError(f"{path.name} is JSON, but none of the kinds that are read: RAWX, pandapower's and JIIDM")
