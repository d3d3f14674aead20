"""From a PyPSA network to a case, with the arguments that simulate its snapshots."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import assembly
from lmpcore.formats.assembly import counted, stacked
from lmpcore.formats.pypsa_net import grid, storage, units
from lmpcore.formats.pypsa_net.components import Components, components_of, varies


def is_network(source: Any) -> bool:
    return hasattr(type(source), "snapshot_weightings")


def read_network(network: Any, name: str = "", source: str = "PyPSA network") -> CaseData:
    """The case at the first snapshot. Its ``series`` pose the problem of PyPSA's ``optimize``."""
    try:
        found = components_of(network)
        if not len(found["buses"]):
            raise CaseError("it has no buses")
        hours = _hours(network.snapshot_weightings, found)
        data = _case(network, found, hours, name or network.name or "network")
    except CaseError as error:
        raise CaseError(f"{source}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise CaseError(
            f"{source}: a table is not as PyPSA makes it ({type(error).__name__}: {str(error)[:300]}); "
            "its consistency_check() may show why"
        ) from error
    for note in _notes(found, network.snapshot_weightings, hours):
        warnings.warn(f"{source}: {note}", LmpWarning, stacklevel=2)
    return data


def _case(network: Any, found: Components, hours: Floats, name: str) -> CaseData:
    import pandas as pd

    buses, active, reactive = grid.buses(found), grid.loads(found, "p_set"), grid.loads(found, "q_set")
    buses.add_load(np.arange(active.shape[1]), active[0] + 1j * reactive[0])
    stores = storage.stores(found, buses, hours)
    machines, (links, link_costs) = units.generators(found), units.links(found)
    coupling = units.coupling(found["generators"], hours)
    inflows = np.ones(len(stores.inflows.costs))
    market = {
        "generators": {
            label: np.append(column, inflows * (1.0 if label == "must_run" else np.nan))
            for label, column in coupling.items()
        },
        "storage": stores.table,
        "budgets": units.budgets(found, network.snapshot_weightings["generators"].to_numpy() / hours),
    }
    tables = {
        "bus": buses.rows,
        "gen": stacked([machines.rows, stores.inflows.rows]),
        "branch": stacked([grid.branches(found, kind) for kind in ("lines", "transformers")]),
        "dcline": stacked([links, stores.lines]),
    }
    places = np.full((len(buses.table), 2), np.nan)
    places[: active.shape[1]] = np.column_stack([found["buses"].first(axis) for axis in "xy"])
    data = assembly.case_of(
        name,
        assembly.BASE_MVA,
        tables,
        gencost=np.vstack([machines.costs, stores.inflows.costs]),
        dclinecost=np.vstack([link_costs, stores.line_costs]),
        coordinates=places if np.nan_to_num(places).any() else None,
        tables={title: table for title, table in market.items() if table},
    )

    def frame(noun: str, *parts: Floats, every: bool = False) -> Any:
        values = np.hstack([np.broadcast_to(part, (len(hours), part.shape[1])) for part in parts])
        chosen = np.flatnonzero(varies(values) | every)
        labels = [f"{noun} {column + 1}" for column in chosen]
        return pd.DataFrame(values[:, chosen], network.snapshots, labels) if labels else None

    live = data.gen[:, c.GEN_STATUS] > 0
    arguments = {
        "loads": frame("bus", active, every=True),
        "reactive_loads": frame("bus", reactive, every=True) if reactive.any() else None,
        "ratings": frame("branch", *(grid.ratings(found[kind]) for kind in ("lines", "transformers"))),
        "interval": hours if np.ptp(hours) else float(hours[0]),
        "commitment": "optimal" if "must_run" in coupling else None,
        "model": "dc",
    }
    for argument, field in (("minimum", "lower"), ("availability", "upper"), ("offers", "prices")):
        own = np.where(live[: len(machines.costs)], getattr(machines, field), 0.0)
        arguments[argument] = frame("generator", own, getattr(stores.inflows, field))
    return data.replace(
        series={argument: value for argument, value in arguments.items() if value is not None}
    )


def _hours(weightings: Any, found: Components) -> Floats:
    """The length of each snapshot: its weighting for stores if there are any, and else for the objective."""
    costed, elapsed = (weightings[column].to_numpy(dtype=np.float64) for column in ("objective", "stores"))
    has_storage = found["storage_units"].on.any() or found["stores"].on.any()
    hours = elapsed if has_storage else costed
    if not (np.isfinite([costed, hours]) & (np.minimum(costed, hours) > 0)).all():
        raise CaseError("every snapshot needs a weighting above 0; remove those that have none")
    if not np.allclose(costed / hours, costed[0] / hours[0]):
        raise CaseError("its weightings of stores and of the objective must be in proportion")
    return hours


def _notes(found: Components, weightings: Any, hours: Floats) -> Iterator[str]:
    lines, transformers, links = found["lines"], found["transformers"], found["links"]
    reservoirs, stores = found["storage_units"], found["stores"]
    left_out = {
        f"{attribute} of {kind}": found[kind].given(attribute, usual)
        for kind, attributes, usual in (
            ("links", "committable delay", 0.0),
            ("links", "ramp_limit_up ramp_limit_down", np.inf),
            ("storage_units", "spill_cost marginal_cost_quadratic marginal_cost_storage", 0.0),
            ("storage_units", "p_set p_dispatch_set p_store_set state_of_charge_set", np.inf),
            ("stores", "marginal_cost marginal_cost_quadratic marginal_cost_storage", 0.0),
            ("stores", "p_set e_set", np.inf),
            ("generators", "maintainable", 0.0),
            *((kind, "g", 0.0) for kind in ("lines", "transformers", "shunt_impedances")),
            *((kind, "v_ang_max", np.inf) for kind in ("lines", "transformers")),
            *((kind, "v_ang_min", -np.inf) for kind in ("lines", "transformers")),
        )
        for attribute in attributes.split()
    }
    held = {
        f"{attribute} of {kind}": mask
        for kind, part in found.items()
        for attribute, mask in part.held.items()
    }
    for counts, words in (
        (left_out, "not modelled, so prices leave out"),
        (held, "held at the first snapshot"),
    ):
        if listing := [f"{what} ({mask.sum():,})" for what, mask in counts.items() if mask.any()]:
            yield f"{words}: {', '.join(listing)}"
    cyclic = np.append(
        reservoirs.on & reservoirs.flags("cyclic_state_of_charge"), stores.on & stores.flags("e_cyclic")
    )
    two_way = links.on & (links.series("p_min_pu") < 0).any(axis=0) & links.given("efficiency", 1.0)
    for counts, difference in (
        (
            {"cyclic store(s)": cyclic},
            "the level is not free, but starts and ends where PyPSA last left it, or half full",
        ),
        ({"link(s)": two_way}, "a backward flow loses power, where in PyPSA it gains"),
        (
            {"unit(s)": units.other_start_ramps(found["generators"])},
            "a start or a stop reaches the larger of pmin and one ramp, "
            "whatever ramp_limit_start_up and ramp_limit_shut_down say",
        ),
        (
            {"transformer(s)": transformers.given("phase_shift")},
            "the phase shift counts, as in PyPSA's power flow; optimize() of PyPSA 1.2 leaves it out",
        ),
        (
            {"line(s) between DC buses": lines.on & grid.on_dc_buses(found)},
            'flows are right in the model "dc" only',
        ),
    ):
        if some := counted(counts):
            yield f"for {some}, {difference}"
    if not np.allclose(factor := weightings["objective"].iloc[0] / hours[0], 1):
        yield f"costs are for the stores' weightings, and PyPSA's objective is {factor:g} times that"
