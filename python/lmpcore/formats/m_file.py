"""MATPOWER's .m files."""

from __future__ import annotations

import gzip
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lmpcore.case import columns as c
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats.fields import REQUIRED, case_from_fields, fields_of
from lmpcore.formats.files import decode, replacing, stem_of, warn_of_code_page
from lmpcore.formats.matlab import Script, assignments, evaluate

# What a version 1 function returns, in order.
_VERSION_1 = (*REQUIRED, "areas", "gencost")
_COST_COLUMNS = ("model", "startup", "shutdown", "n", "x1 y1 ... xn yn (model 1) or c(n-1) ... c0 (model 2)")
_HEADINGS = c.LABELS | {"gencost": _COST_COLUMNS, "dclinecost": _COST_COLUMNS}


def read_m(content: bytes, path: Path) -> CaseData:
    text, guessed = decode(content, path.name)
    data = case_from_fields(_returned(evaluate(text, path.name), path.name), stem_of(path), path.name)
    if guessed:
        warn_of_code_page(
            path.name, (data.bus_names or ()) + (data.gen_names or ()) + (data.branch_names or ())
        )
    return data


def _returned(script: Script, source: str) -> Mapping[str, Any]:
    outputs, variables = script
    if not outputs:
        return find_case(variables, source)
    if len(outputs) == 1:
        if not isinstance(struct := variables.get(outputs[0]), dict):
            raise CaseError(f"{source} should return the struct {outputs[0]}, but never sets a field of it")
        return struct
    fields = outputs if set(outputs) <= set(_VERSION_1) else _VERSION_1
    found = {
        field: variables[name] for field, name in zip(fields, outputs, strict=False) if name in variables
    }
    # savecase writes the costs of version 1 even where its function does not return them.
    costs = {"gencost": variables["gencost"]} if "gencost" in variables else {}
    return costs | found | {"version": "1"}


def find_case(variables: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The case among the variables of a script or a .mat file: a struct, or version 1's loose tables."""
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1 and "mpc" not in structs:
        raise CaseError(f"{source} holds the cases {', '.join(structs)}; name the one to read mpc")
    if structs:
        return variables["mpc" if "mpc" in structs else structs[0]]
    if "bus" not in variables:
        return variables["mpc"] if isinstance(variables.get("mpc"), dict) else variables
    return variables


def write_m(data: CaseData, path: Path) -> None:
    function = re.sub(r"\W", "_", stem_of(path), flags=re.ASCII)
    lines = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    for field, value in fields_of(data).items():
        lines.append("")
        if field in _HEADINGS:
            lines.append("%\t" + "\t".join(_HEADINGS[field]))
        lines += assignments(f"mpc.{field}", value)
    content = "\n".join([*lines, ""]).encode(errors="replace")
    with replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)
