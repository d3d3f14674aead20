"""A horizon's linear constraints in per unit, built without lmpcore's families of rows. Intervals are hours.

An interval's market variables are the units' outputs, the reserve awards, each store's charge, discharge and
level, and each reserve's shortage. Interfaces are hard and on branches alone, and only units offer reserve.
"""

import numpy as np
from scipy import sparse

from lmpcore.case import columns as c
from lmpcore.case.market import market_of
from peers.tables import PeerFailed


class MarketRows:
    """``lower <= rows @ variables <= upper``. The other members are for one interval."""

    def __init__(self, tables, count):
        market, t, base = market_of(tables.data), tables, tables.base
        offers, stores, reserves, interfaces = (
            market.reserve_offers,
            market.storage,
            market.reserves,
            market.interfaces,
        )
        if (
            market.budgets.names
            or (offers.storage >= 0).any()
            or interfaces.generators.nnz
            or (interfaces.penalty < np.inf).any()
        ):
            raise PeerFailed(f"{t.data.name} has market tables that the peers do not model")
        on = t.data.gen_on
        sizes = [len(t.gen), len(offers.mw), *[len(stores.names)] * 3, len(reserves.names)]
        p, awards, charge, discharge, level, shortage = (
            sparse.eye_array(size, sum(sizes), k=first, format="csr")
            for size, first in zip(sizes, np.cumsum([0, *sizes]), strict=False)
        )
        self.at_store = t.picker((np.cumsum(t.data.bus_on) - 1)[stores.bus])
        self.injections = t.at_unit.T @ p + self.at_store.T @ (discharge - charge)
        self.interfaces, self.interface_bounds = (
            interfaces.branches[:, t.data.branch_on],
            np.array([interfaces.lower, interfaces.upper]) / base,
        )
        self.reactive_bounds = np.array([stores.qmin, stores.qmax]) / base
        (c2, c1, c0), soft, (pmin, pmax) = (
            t.costs(),
            reserves.shortage_price < np.inf,
            t.gen[:, [c.PMIN, c.PMAX]].T,
        )
        self.quadratic, self.constant = c2 @ p, c0.sum()
        self.linear = c1 @ p + base * (
            offers.price @ awards
            + stores.price @ discharge
            + np.where(soft, reserves.shortage_price, 0) @ shortage
        )
        most = [
            pmax,
            offers.mw * on[offers.generator],
            stores.charge_max,
            stores.pmax,
            stores.energy,
            np.where(soft, reserves.mw, 0),
        ]
        bounds = np.array([pmin @ p + stores.energy_min @ level, np.concatenate(most)]) / base
        self.bounds = np.tile(bounds, count)
        self.bounds[0, -sum(sizes) :] += (np.maximum(stores.final - stores.energy_min, 0) / base) @ level

        every, before = sparse.eye_array(count), sparse.eye_array(count, k=-1)
        blocks = [(sparse.kron(every, reserves.counts @ awards + shortage), reserves.mw, np.inf)]
        for side in (1, -1):
            held = sparse.csr_array(
                ((offers.direction == side) * 1.0, (offers.generator, np.arange(sizes[1]))),
                (len(on), sizes[1]),
            )[on]
            units = np.flatnonzero(held.sum(axis=1))
            blocks.append(
                (
                    sparse.kron(every, (side * p + held @ awards)[units]),
                    -np.inf,
                    (pmax if side > 0 else -pmin)[units],
                )
            )
        up, down = market.units.ramp_up[on], market.units.ramp_down[on]
        units = np.flatnonzero(np.minimum(up, down) < np.inf)
        blocks.append((sparse.kron((every - before).tocsr()[1:], p[units]), -down[units], up[units]))
        flows = (
            level
            - sparse.diags_array(stores.charge_efficiency) @ charge
            + sparse.diags_array(1 / stores.discharge_efficiency) @ discharge
        )
        carried = np.append(stores.initial, np.zeros((count - 1) * sizes[2]))
        blocks.append((sparse.kron(every, flows) - sparse.kron(before, level), carried, carried))
        self.rows = sparse.vstack([block[0] for block in blocks], format="csc")
        self.rows.eliminate_zeros()
        self.lower, self.upper = (
            np.concatenate([np.resize(block[side], block[0].shape[0]) for block in blocks]) / base
            for side in (1, 2)
        )
