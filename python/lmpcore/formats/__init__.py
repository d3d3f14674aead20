"""One reader and one writer per format."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpcore.case import Case
from lmpcore.case.data import CaseData
from lmpcore.formats import installed


def read(source: Any) -> Case:
    """Read a case from a path, an installed case's name or a PYPOWER dict."""
    if isinstance(source, Case):
        return source
    name = "case"
    if not isinstance(source, Mapping):
        path = installed.locate(os.fspath(source))
        name, text = path.stem, re.sub(r"%.*", "", path.read_text(errors="replace"))
        if re.search(r"mpc\.\w+\(", text):
            raise NotImplementedError("statements that change a table are not read yet")
        source = {"baseMVA": re.findall(r"baseMVA\s*=\s*([\d.]+)", text)[0]}
        for key, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text):
            source[key] = np.loadtxt(body.replace(";", "\n").splitlines(), ndmin=2)
    keys = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")
    tables: dict[str, Any] = {key: np.array(source[key], dtype=float) for key in keys if key in source}
    return Case(CaseData(name, float(source["baseMVA"]), **tables))
