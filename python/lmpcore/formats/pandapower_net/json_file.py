"""pandapower's JSON files.

Its own reader imports the modules and builds the classes that a file names, and opens the paths in it.
Here a file gives only tables, numbers and text. The rest is left as the inert data that it is.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import parse_json
from lmpcore.formats.pandapower_net.network import read_network
from lmpcore.formats.pandapower_net.state import with_results

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version", "converged", "OPF_converged")
_WHOLE = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")


def is_saved_network(document: Any) -> bool:
    tagged = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
    return tagged or (isinstance(document, dict) and "bus" in document and "ext_grid" in document)


def read_saved_network(document: dict[str, Any], name: str, source: str) -> CaseData:
    net = _network(document, source)
    for kind, table in net.items():
        # The converter makes arrays as long as the highest index.
        if (
            hasattr(table, "columns")
            and table.index.dtype.kind == "i"
            and (table.index > limits.ARRAY_ELEMENTS).any()
        ):
            raise CaseError(
                f"{source} has an index above {limits.ARRAY_ELEMENTS:,} in {kind}, which is the limit; "
                "number its elements from 0 with pandapower's create_continuous_elements_index"
            )
    return with_results(read_network(net), net).replace(name=name)


def _network(document: dict[str, Any], source: str) -> Any:
    pandapower = require("pandapower", "pandapower", f"Reading {source}")
    try:
        saved = document.get("_object", document)
        saved = parse_json(saved, source) if isinstance(saved, str) else saved
        net, cells = pandapower.create_empty_network(), 0
        net["format_version"] = saved["version"]
        for key, value in saved.items():
            if isinstance(value, dict) and value.get("_class") == "DataFrame" and not key.startswith("_"):
                net[key] = _frame(value, source, limits.TABLE_CELLS - cells)
                cells += net[key].size
            elif key in (*_SCALARS, "user_pf_options"):
                net[key] = _plain(value)
            elif hasattr(net.get(key), "columns"):
                raise ValueError(f"{key} is not a table")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _update(net, pandapower)
    except CaseError:
        raise
    except Exception as error:  # pandas and pandapower raise all kinds for a table that they do not expect.
        raise CaseError(
            f"{source} is damaged, or from a pandapower that is not read ({type(error).__name__}: "
            f"{str(error)[:300]}); save it again with pandapower's to_json"
        ) from None
    return net


def _update(net: Any, pandapower: Any) -> None:
    """Bring an older file up to date. That would also update its controllers, which were never built."""
    controllers = net["controller"]
    net["controller"] = controllers.iloc[:0]
    pandapower.convert_format(net, drop_invalid_geodata=True)
    net["controller"] = controllers
    for kind in ("q_capability_characteristic", "characteristic"):
        for column in ("q_min_characteristic", "q_max_characteristic", "object"):
            if column in net.get(kind, ()):
                net[kind][column] = net[kind][column].map(_curve)


def _curve(saved: Any) -> Any:
    """A characteristic of straight lines is only its points. Any other stays inert."""
    if not isinstance(saved, dict) or saved.get("_class") != "Characteristic":
        return saved
    fields = saved["_object"]
    fields = parse_json(fields, "a characteristic") if isinstance(fields, str) else fields
    x, y = (np.array(_plain(fields[name]), dtype=np.float64) for name in ("x_vals", "y_vals"))
    return partial(np.interp, xp=x, fp=y)


def _plain(value: Any) -> Any:
    """A NumPy number or array, or a tuple, without the note of its class."""
    if isinstance(value, dict) and str(value.get("_module")).partition(".")[0] in ("numpy", "builtins"):
        inner = value["_object"]
        if str(value["_class"]).startswith("bool"):
            return inner in (True, "true", "True")
        return float(inner) if str(value["_class"]).startswith(("float", "int", "uint")) else _plain(inner)
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return value


def _frame(saved: dict[str, Any], source: str, most_cells: int) -> Any:
    import pandas as pd

    table = parse_json(saved["_object"], source) if isinstance(saved["_object"], str) else saved["_object"]
    if saved.get("orient") == "columns":
        if len(table) * len({row for column in table.values() for row in column}) > most_cells:
            raise CaseError(f"{source} has more than {limits.TABLE_CELLS:,} cells, which is the limit")
        frame = pd.DataFrame(table, dtype=object)
    else:
        if any(len(row) != len(table["columns"]) for row in table["data"]) or len(table["data"]) != len(
            table["index"]
        ):
            raise ValueError("a table's rows do not fit its columns or its index")
        frame = pd.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
    if not saved.get("is_multiindex") and all(str(label).isdigit() for label in frame.index):
        frame.index = frame.index.astype(np.int64)
    kinds = saved.get("dtype") or {}
    for column in frame.columns:
        kind, values = str(kinds.get(column, "object")).lower(), frame[column]
        complete = values.notna().all()
        if kind.startswith("bool") and complete:
            frame[column] = values.astype(bool)
        elif kind in _WHOLE and complete:
            frame[column] = values.astype(np.int64)
        elif kind.startswith("float") or kind in _WHOLE:
            frame[column] = values.astype(np.float64)
        else:
            frame[column] = pd.Series([_plain(each) for each in values], frame.index, dtype=object)
    return frame
