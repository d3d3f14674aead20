"""Everything that stops a case from being priced, found in one sweep."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lmpcore import _core
from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints, Mask
from lmpcore.case.market import market_of
from lmpcore.case.market_data import SCHEMAS, Finding
from lmpcore.errors import CaseError, LmpWarning

# An error's message lists this many problems; its ``problems`` attribute holds them all.
LISTED = 25

# Columns that a model reads and that must be finite; then pairs of limits, which may be infinite.
_FINITE = {
    "bus": (c.PD, c.QD, c.GS, c.BS),
    "gen": (),
    "branch": (c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT),
    "dcline": (c.DC_LOSS0, c.DC_LOSS1),
}
_RANGES = {
    "bus": ((c.VMIN, c.VMAX),),
    "gen": ((c.PMIN, c.PMAX), (c.QMIN, c.QMAX)),
    "branch": ((c.ANGMIN, c.ANGMAX),),
    "dcline": ((c.DC_PMIN, c.DC_PMAX), (c.DC_QMINF, c.DC_QMAXF), (c.DC_QMINT, c.DC_QMAXT)),
}
_STATUS = {"gen": c.GEN_STATUS, "branch": c.BR_STATUS, "dcline": c.DC_STATUS}


class Problem(NamedTuple):
    """One finding: the element such as "branch 7", what is wrong, and where it stands in the file."""

    element: str
    message: str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.element}{f' ({self.where})' if self.where else ''}: {self.message}"


def require_valid(data: CaseData, *, costs: bool = True, sheds: bool = False) -> None:
    """Raise `CaseError` with every problem of the case, and warn of what pricing will leave out.

    With ``costs=False`` only the network has to be sound: no costs or supply are asked for. If the market
    ``sheds`` load, some may be cut off from every supply.
    """
    excused = _verdict(data, _unsupplied_load) if sheds else ()
    _refuse(data, [each for each in problems(data, costs=costs) if each not in excused])
    for caution in cautions(data):
        warnings.warn(str(caution), LmpWarning, stacklevel=3)


def require_valid_tables(data: CaseData, earlier: CaseData) -> None:
    """Refuse the faults of the market's tables that are new since ``earlier``.

    One that a table yet to be added would mend is left to `require_valid`.
    """
    new = [title for title, cells in data.tables.items() if cells is not earlier.tables.get(title)]
    faults = [fault for fault in (market_of(data).faults if new else ()) if fault.title in new]
    _refuse(data, [_finding(data, each) for each in faults if not each.needs or each.needs in data.tables])


def _refuse(data: CaseData, found: list[Problem]) -> None:
    if found:
        lines = [f"  {problem}" for problem in found[:LISTED]]
        if len(found) > LISTED:
            lines.append(f"  and {len(found) - LISTED} more; `lmpcore check` lists them all")
        raise CaseError("\n".join([f"{data.name} has {count_text(found)}:", *lines]), found)


def count_text(found: list[Problem]) -> str:
    return "1 problem" if len(found) == 1 else f"{len(found)} problems"


def problems(data: CaseData, *, costs: bool = True) -> list[Problem]:
    """What makes the case unusable."""
    found = _verdict(data, _network_problems)
    return found + _verdict(data, _market_problems) if costs else list(found)


def cautions(data: CaseData) -> list[Problem]:
    """What can be priced, but perhaps not as its author meant."""
    return _verdict(data, _cautions)


def _verdict(data: CaseData, sweep: Callable[[CaseData], Iterator[Problem]]) -> list[Problem]:
    if sweep.__name__ not in data.cache:
        data.cache[sweep.__name__] = list(sweep(data))
    return data.cache[sweep.__name__]


def _problem(
    data: CaseData, table: str, row: int, message: str, stands: tuple[str, int] | None = None
) -> Problem:
    """A finding about a row. ``stands`` is the table and row to point at, if it is another."""
    number = f"{data.bus[row, c.BUS_I]:.15g}" if table == "bus" else row + 1
    element = f"{c.ELEMENTS[table]} {number}"
    names = getattr(data, f"{table}_names", None)
    if names and names[row]:
        element += f" {names[row]!r}"
    return Problem(element, message, _place(data, *stands or (table, row)))


def _place(data: CaseData, table: str, row: int) -> str:
    origin = data.origins.get(table)
    known = origin is not None and row < len(origin.numbers) and origin.numbers[row] > 0
    return f"{origin.place} {origin.numbers[row]}" if origin and known else ""


def _finding(data: CaseData, finding: Finding) -> Problem:
    """A finding about a row of one of the market's tables."""
    title, row, message, _ = finding
    if title == "generators":
        return _problem(data, "gen", row, message, (title, row))
    schema = SCHEMAS[title]
    names = data.tables[title].get(schema.required[0])
    element = f"{schema.noun} {names[row]!r}" if names and names[row] else schema.noun
    return Problem(element, message, _place(data, title, row) or f"the table {title}, row {row + 1}")


def _rows(mask: Mask) -> list[int]:
    return mask.nonzero()[0].tolist()


def _without_range(on: Mask, low: Floats, high: Floats) -> list[int]:
    """The rows in service where no finite number lies between the two."""
    return [row for row in _core.empty_ranges(low, high) if on[row]]


def _network_problems(data: CaseData) -> Iterator[Problem]:
    if not 0 < data.base_mva < np.inf:
        yield Problem("case", f"the MVA base is {data.base_mva:g}; give a positive number, such as 100")
    if not data.bus_on.any():
        yield Problem("case", "there is no bus in service")
    yield from _bus_problems(data)
    yield from _unknown_buses(data)
    for table in _FINITE:
        yield from _number_problems(data, table)
    yield from _branch_problems(data)
    yield from _capability_problems(data)


def _bus_problems(data: CaseData) -> Iterator[Problem]:
    numbers, kinds = data.bus[:, c.BUS_I], data.bus[:, c.BUS_TYPE]
    whole = (numbers == np.rint(numbers)) & (numbers >= 0) & (numbers <= 2**53)
    for row in _rows(~whole):
        yield _problem(data, "bus", row, "a bus number must be a whole number from 0 to 2^53")
    first = data.rows_of(numbers)
    for row in _rows(whole & (first != np.arange(len(numbers)))):
        message = f"repeats the number of row {first[row] + 1} of the buses; give each bus its own"
        yield _problem(data, "bus", row, message)
    for row in _rows(~((kinds >= c.PQ) & (kinds <= c.NONE) & (kinds == np.rint(kinds)))):
        message = f"type is {kinds[row]:g}; use 1 or 2, 3 for a reference bus, or 4 for out of service"
        yield _problem(data, "bus", row, message)
    for row in _rows(data.bus_on & (data.bus[:, c.VMAX] <= 0)):
        yield _problem(data, "bus", row, f"vmax is {data.bus[row, c.VMAX]:g}; give a band such as 0.9 to 1.1")


def _unknown_buses(data: CaseData) -> Iterator[Problem]:
    ends: list[tuple[str, int, Ints]] = [
        ("gen", c.GEN_BUS, data.gen_bus),
        ("branch", c.F_BUS, data.from_bus),
        ("branch", c.T_BUS, data.to_bus),
        ("dcline", c.DC_F_BUS, data.dcline_from),
        ("dcline", c.DC_T_BUS, data.dcline_to),
    ]
    for table, column, rows in ends:
        for row in _rows(rows < 0):
            end = f"{c.LABELS[table][column]} {getattr(data, table)[row, column]:.15g}"
            yield _problem(data, table, row, f"{end} is an unknown bus; add that bus or correct the number")


def _number_problems(data: CaseData, table: str) -> Iterator[Problem]:
    values, labels, on = getattr(data, table), c.LABELS[table], getattr(data, f"{table}_on")
    if not len(values):
        return
    if table in _STATUS:
        for row in _rows(np.isnan(values[:, _STATUS[table]])):
            yield _problem(data, table, row, "in_service is NaN; use 1 or 0")
    for column in _FINITE[table]:
        for row in _without_range(on, values[:, column], values[:, column]):
            message = f"{labels[column]} is {_shown(values[row, column])}; give a finite number"
            yield _problem(data, table, row, message)
    for lower, upper in _RANGES[table]:
        low, high = values[:, lower], values[:, upper]
        for row in _without_range(on, low, high):
            least, most = f"{labels[lower]} {_shown(low[row])}", f"{labels[upper]} {_shown(high[row])}"
            if low[row] > high[row]:
                yield _problem(data, table, row, f"{least} is above {most}; correct one of them")
            else:
                message = f"{least} and {most} are no range; give numbers, or -Inf and Inf for no limit"
                yield _problem(data, table, row, message)


def _shown(value: float) -> str:
    return f"{value:.10g}".replace("nan", "NaN").replace("inf", "Inf")


def _branch_problems(data: CaseData) -> Iterator[Problem]:
    branch, on = data.branch, data.branch_on
    for row in _rows(on & ~(branch[:, c.RATE_A] >= 0)):
        message = f"rating is {_shown(branch[row, c.RATE_A])}; give a positive rating, or 0 for none"
        yield _problem(data, "branch", row, message)
    for row in _rows(on & (branch[:, c.TAP] < 0)):
        message = f"tap is {branch[row, c.TAP]:g}; give a positive ratio, or 0 for a line"
        yield _problem(data, "branch", row, message)


def _capability_problems(data: CaseData) -> Iterator[Problem]:
    curve = data.gen[:, c.PC1 : c.QC2MAX + 1]
    for row in _rows(data.gen_on & ((curve[:, 0] != 0) | (curve[:, 1] != 0))):
        pc1, pc2, qc1min, qc1max, qc2min, qc2max = curve[row]
        if not np.isfinite(curve[row]).all():
            message = "its capability curve holds NaN or Inf; give finite numbers, or zeros for no curve"
        elif len({qc1min, qc1max, qc2min, qc2max, *data.gen[row, [c.QMIN, c.QMAX]]}) == 1:
            continue  # The reactive output is fixed, and the curve only repeats that.
        elif pc1 >= pc2:
            message = f"its capability curve has pc1 {pc1:g} and pc2 {pc2:g}; pc1 must be the smaller"
        elif qc1min > qc1max or qc2min > qc2max:
            message = "its capability curve has a reactive minimum above its maximum; correct one of them"
        else:
            continue
        yield _problem(data, "gen", row, message)


def _market_problems(data: CaseData) -> Iterator[Problem]:
    yield from _unsupplied_load(data)
    units, rows, lines = len(data.gen), len(data.gencost), len(data.dcline)
    if units and not rows:
        yield Problem(
            "case",
            "the generators have no costs; `lmpcore convert CASE FOLDER --template` writes a table of offers "
            "to fill in and give as --with FOLDER. In Python, use write_template() and with_tables(), or "
            "with_costs()",
        )
    elif rows not in (units, 2 * units):
        yield Problem(
            "case",
            f"there are {rows} cost rows for {units} generators; "
            f"give {units}, or {2 * units} with the reactive costs last",
        )
    if len(data.dclinecost) not in (0, lines):
        yield Problem(
            "case", f"there are {len(data.dclinecost)} cost rows for {lines} DC lines; give one each"
        )
    for table, on, costs, source, offset, noun in (
        ("gen", data.gen_on, data.p_cost, "gencost", 0, "cost"),
        ("gen", data.gen_on, data.q_cost, "gencost", units, "reactive cost"),
        ("dcline", data.dcline_on, data.dcline_cost, "dclinecost", 0, "cost"),
    ):
        for row, fault in costs.faults.items():
            if on[row]:
                yield _problem(data, table, row, f"its {noun} {fault}", (source, offset + row))
    if data.tables:
        yield from (_finding(data, fault) for fault in market_of(data).faults)
    for row in data.p_cost.single_points:
        low, high = data.gen[row, [c.PMIN, c.PMAX]]
        if data.gen_on[row] and high > low + 1e-6:
            message = (
                f"its cost is one point, which gives no price from {_shown(low)} to {_shown(high)} MW; "
                "add a point, or use a polynomial"
            )
            yield _problem(data, "gen", row, message, ("gencost", row))


def _unsupplied_load(data: CaseData) -> Iterator[Problem]:
    island, stranded = data.island, _with_load(data, data.bus_on & ~data.supplied)
    if not stranded:
        return
    sizes, load = np.bincount(island), np.bincount(island, np.nan_to_num(data.bus[:, c.PD]))
    rows = np.array(stranded)
    for row in rows[np.unique(island[rows], return_index=True)[1]].tolist():
        size = sizes[island[row]]
        place = "is cut off with" if size == 1 else f"is in an island of {size} buses with"
        message = (
            f"{place} {load[island[row]]:g} MW of load and no supply; "
            "connect it, add a generator, take it out of service (type 4), or shed "
            "it with Penalties(load_shed=...)"
        )
        yield _problem(data, "bus", row, message)


def _with_load(data: CaseData, buses: Mask) -> list[int]:
    return [row for row in _rows(buses) if data.bus[row, c.PD] != 0 or data.bus[row, c.QD] != 0]


def _cautions(data: CaseData) -> Iterator[Problem]:
    if (count := len(data.series.get("loads", ()))) > 1:
        yield Problem(
            "case", f"it has {count:,} snapshots, of which this is the first; simulate prices them all"
        )
    if len(dropped := _with_load(data, ~data.bus_on)):
        others = f", like {len(dropped) - 1} more with load" if len(dropped) > 1 else ""
        load = np.nansum(data.bus[dropped, c.PD])
        message = f"is out of service (type 4){others}, so {load:g} MW of load is not served"
        yield _problem(data, "bus", dropped[0], message)
    references = (data.bus[:, c.BUS_TYPE] == c.REF).nonzero()[0]
    if len(references) > 1:
        firsts = np.unique(data.island[references], return_index=True)[1]
        if len(further := np.delete(references, firsts)):
            message = "is a second reference bus (type 3) in its island; its angle is left free, not held"
            yield _problem(data, "bus", int(further[0]), message)
    if len(loops := _rows(data.branch_on & (data.from_bus == data.to_bus))):
        others = f", like {len(loops) - 1} more" if len(loops) > 1 else ""
        yield _problem(data, "branch", loops[0], f"has both ends at one bus{others}")
    if data.tables:
        yield from (_finding(data, caution) for caution in market_of(data).cautions)
