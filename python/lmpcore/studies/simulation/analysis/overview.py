"""Each interval in a few figures, for the summary and the report."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints
from lmpcore.studies.simulation.analysis.hubs import mean_of, read_hubs
from lmpcore.studies.simulation.result import Simulated


class Overview(NamedTuple):
    """By interval, and NaN for one that failed. A folder of version 1 has no ``mean``, ``load`` or ``shed``.

    ``mean`` is the LMP weighted by load. ``cheapest`` and ``dearest`` are the positions of the buses with the
    ``lowest`` and the ``highest``. ``bus_means`` is by bus, over time.
    """

    mean: Floats
    lowest: Floats
    highest: Floats
    load: Floats
    shed: Floats
    cheapest: Ints
    dearest: Ints
    bus_means: Floats


def overview(simulated: Simulated) -> Overview:
    figures, places = np.full((5, len(simulated)), np.nan), np.zeros((2, len(simulated)), dtype=np.intp)
    (system,), sums = read_hubs(simulated, None), np.zeros((2, len(simulated.buses)))
    names = [name for name in ("lmp", "pd", "shed") if name in simulated.store.layout["prices"]]
    for rows, (lmp, *loads) in simulated.blocks("prices", names, simulated.ok):
        known = ~np.isnan(lmp)
        places[:, rows] = np.where(known, lmp, np.inf).argmin(1), np.where(known, lmp, -np.inf).argmax(1)
        figures[1:3, rows] = lmp[np.arange(len(lmp)), places[:, rows]]
        sums += simulated.hours[rows] @ np.where(known, lmp, 0.0), simulated.hours[rows] @ known
        if loads:
            figures[0, rows] = mean_of(lmp, system.shares(lmp, loads[0]))
            figures[3:, rows] = [np.nansum(each, axis=1) for each in loads]
    figures[:, ~simulated.ok] = np.nan
    mean, lowest, highest, load, shed = figures
    return Overview(
        mean,
        lowest,
        highest,
        load,
        shed,
        places[0],
        places[1],
        sums[0] / np.where(sums[1] > 0, sums[1], np.nan),
    )
