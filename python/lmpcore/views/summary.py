"""What is said of a result as a whole, in a terminal and in the report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError
from lmpcore.pricing.explanation import money
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.ranges import range_note

# These have a violation, but are no limits that give way.
_SCARCITY = ("load_shed", "surplus", "reserve")


class Headline(NamedTuple):
    """``joint`` stands between the figure and its detail where they share a line."""

    title: str
    figure: str
    joint: str = ""
    detail: str = ""


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def title(result: Priced) -> str:
    options = result.options
    losses = f", losses {options.losses}" if options.losses else ""
    return f"{result.data.name}: {_count(len(result.lmp), 'bus', 'buses')}, model {options.model}{losses}"


def headlines(result: Priced) -> Iterator[Headline]:
    buses = result.buses
    load, shed, output = np.nansum(buses["pd"]), np.nansum(buses["shed"]), result.generators["p"].sum()
    weights = np.where(np.isnan(buses["lmp"]), 0.0, np.maximum(buses["pd"], 0.0))
    total = np.nansum(weights)
    mean = f"load-weighted mean {money(np.nansum(weights * buses['lmp']) / total)}" if total > 0 else ""
    yield Headline("Cost", f"{money(result.cost)} $/h")
    yield Headline("LMP", _range(buses["lmp"], "$/MWh"), ", " * bool(mean), mean)
    if result.model.reactive:
        yield Headline("RLMP", _range(buses["rlmp"], "$/MVArh"))
    lost = f", of which {shed:,.1f} shed" if shed else ""
    spilt, stored = np.nansum(buses.get("surplus", 0.0)), result.storage["p"]
    supply = f"generation {output:,.1f} MW" + f", of which {spilt:,.1f} spilt" * bool(spilt)
    supply += f"; storage {stored.sum():+z,.1f} MW" * bool(len(stored))
    yield Headline("Load", f"{load:,.1f} MW{lost}", "; ", supply)
    seconds = result.seconds
    taken = f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
    yield Headline("Time", taken, ", ", f"{_count(result.iterations, 'pass', 'passes')} of {result.solver}")


def _range(prices: np.ndarray, unit: str) -> str:
    return (
        "none"
        if np.isnan(prices).all()
        else f"{money(np.nanmin(prices))} to {money(np.nanmax(prices))} {unit}"
    )


def notes(result: Priced) -> Iterator[str]:
    if all(row.kind == "reserve" for row in result.binding):
        yield "No network limit binds."
    if violated := sum(row.violation > 0 for row in result.binding if row.kind not in _SCARCITY):
        yield f"{_count(violated, 'limit is', 'limits are')} violated at a penalty."
    if dead := int(np.isnan(result.lmp).sum()):
        yield f"{_count(dead, 'bus has', 'buses have')} no price: out of service, or without supply."
    skipped = list(zip(result.skipped_contingencies, result.skipped["reason"], strict=True))
    for reason in dict.fromkeys(result.skipped["reason"]):
        own = [str(name) for name, why in skipped if why == reason]
        listed, does = ", ".join(own[:5]) + ", ..." * (len(own) > 5), reason.replace("leaves", "would leave")
        yield f"Skipped {_count(len(own), 'outage', 'outages')} that {does}: {listed}"
    if note := range_note(result.ranges, reactive=result.model.reactive):
        yield note


def bus_names(data: CaseData) -> list[str]:
    """The user's own name for each bus, or ""."""
    return [data.bus_names[row] if data.bus_names and row >= 0 else "" for row in data.bus_rows.tolist()]


def known_values(result: Priced, column: str) -> np.ndarray:
    """A column of the bus table, if the model has it."""
    if np.isnan(values := result.buses[column]).all():
        raise CaseError(f"model={result.model.name!r} has no {column} to plot; use model='ac' or 'linear'")
    return values
