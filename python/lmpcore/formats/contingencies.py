"""The option `contingencies`, in any of its forms, as lists of what is lost together."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.case.index import index_of, name_key, positions
from lmpcore.errors import CaseError, LmpWarning, listed
from lmpcore.formats import installed
from lmpcore.formats.change_table import CODES, is_change_table, read_changes
from lmpcore.formats.sheets.columns import Columns, header_test
from lmpcore.formats.tabular import read_table
from lmpcore.formats.tabular.table import as_text

_FORMS = (
    "give 'n-1' or a list of branch numbers or names, or else a table of contingency, branch and generator, "
    "or a MATPOWER contab file"
)
# In a change table: the code of each table, with its column of status.
_STATUS = {(CODES["CT_TGEN"], CODES["GEN_STATUS"]): "gen", (CODES["CT_TBRCH"], CODES["BR_STATUS"]): "branch"}

# One loss: where it stands in its file, the contingency's name, the table, and the element's number or name.
_Loss = tuple[str, str, str, str]


@dataclass(frozen=True)
class Contingencies:
    """For each name, the rows of the branches and generators that are lost: from 0, in service or not."""

    names: tuple[str, ...]
    branches: tuple[tuple[int, ...], ...]
    generators: tuple[tuple[int, ...], ...]


def with_contingencies(data: CaseData, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a table or file of contingencies read, so that they hold only plain values."""
    wanted = options.get("contingencies")
    return (
        {**options, "contingencies": read_contingencies(data, wanted)} if _is_table(wanted) else {**options}
    )


def _is_table(wanted: Any) -> bool:
    if isinstance(wanted, str):
        return wanted.lower() != "n-1"
    return isinstance(wanted, os.PathLike) or hasattr(wanted, "columns")


def read_contingencies(data: CaseData, wanted: Any) -> Contingencies:
    """``wanted`` is "n-1", a list of branches, a table, or a MATPOWER change table, by path or by name."""
    if isinstance(wanted, Contingencies):
        return wanted
    if _is_table(wanted):
        if not hasattr(wanted, "columns") and not is_contingency_file(os.fsdecode(wanted)):
            hint = installed.install_hint() if str(wanted).startswith("contab") else ""
            raise CaseError(f"contingencies is {wanted!r}, which is no file; {_FORMS}. {hint}".rstrip(". "))
        return _grouped(data, _changes(wanted) if is_change_table(wanted) else _rows(wanted))
    if not np.iterable(wanted):
        raise CaseError(f"contingencies is {wanted!r}; {_FORMS}")
    lost = np.flatnonzero(data.branch_on) if isinstance(wanted, str) else positions(data, "branch", wanted)
    rows = np.unique(lost).tolist()
    names = tuple(f"branch {row + 1}" for row in rows)
    return Contingencies(names, tuple((row,) for row in rows), ((),) * len(rows))


def is_contingency_file(name: str) -> bool:
    """Whether this is a file, or the name of one of MATPOWER's change tables."""
    return os.path.isfile(installed.locate_change_table(name))


def _rows(source: Any) -> list[_Loss]:
    table = read_table(source, is_header=header_test("contingencies"), name="the table contingencies")
    table.drop_empty_rows()
    columns, losses = Columns("contingencies", table), []
    if "dc_line" in columns and any(columns.text("dc_line")):
        raise CaseError(f"{table.source}: the loss of a DC line is not modelled; remove the column dc_line")
    columns.warn_of_unused(columns.unknown)
    for row, (name, branch, unit) in enumerate(
        zip(*map(columns.text, ("contingency", "branch", "generator")), strict=True)
    ):
        if not name or not (branch or unit):
            raise CaseError(f"{table.where(row)}: give the contingency's name, and a branch or a generator")
        losses += [(table.where(row), name, *pair) for pair in (("branch", branch), ("gen", unit)) if pair[1]]
    if not losses:
        raise CaseError(f"{table.source} lists no contingency; add one, or leave the option out")
    return losses


def _changes(source: Any) -> list[_Loss]:
    changes, losses, others = read_changes(source), [], []
    for at, (label, _, table, row, column, how, value) in enumerate(changes.rows.tolist()):
        if (table, column) in _STATUS and row != 0 and value == 0 and how != CODES["CT_ADD"]:
            where = f"{changes.source}, " + (
                f"line {line}" if (line := changes.lines[at]) else f"row {at + 1}"
            )
            losses.append((where, as_text(label), _STATUS[table, column], as_text(row)))
        else:
            others.append(as_text(label))
    if not losses:
        raise CaseError(f"{changes.source} takes no branch or generator out of service; {_FORMS}")
    if labels := list(dict.fromkeys(others)):
        warnings.warn(
            f"{changes.source}: only the loss of single branches and generators is modelled, so other "
            f"changes are left out of contingency {listed(labels, 5)}",
            LmpWarning,
            stacklevel=5,
        )
    return losses


def _grouped(data: CaseData, losses: Iterable[_Loss]) -> Contingencies:
    groups: dict[str, tuple[str, dict[str, set[int]]]] = {}
    faults = []
    for where, name, table, reference in losses:
        _, lost = groups.setdefault(name_key(name), (name, {"branch": set(), "gen": set()}))
        try:
            lost[table].add(index_of(data, table).read(reference))
        except CaseError as error:
            faults.append(f"{where}: {error}")
    if faults:
        raise CaseError("\n".join(faults[:10]), faults)
    branches, units = (
        tuple(tuple(sorted(lost[t])) for _, lost in groups.values()) for t in ("branch", "gen")
    )
    return Contingencies(tuple(name for name, _ in groups.values()), branches, units)
