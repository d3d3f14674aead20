"""A simulator that owns the clock and the state, and asks a `Market` for each hour's prices.

A battery at bus 4 of the PJM five-bus grid decides each hour from the price that it saw last. Its charge
links the hours, which `lmpcore.simulate` cannot do. A line is out for maintenance in the night, and an
evening that cannot be served is priced again by a second market, which may shed load.

    python examples/storage_loop.py
"""

import math
from dataclasses import dataclass

import lmpcore

BUS = 4
MAINTENANCE = {2: [1], 3: [1]}  # The branches that are out, by hour.


@dataclass
class Battery:
    """Powers are in MW, energies in MWh and prices in $/MWh."""

    power: float = 50.0
    capacity: float = 200.0
    efficiency: float = 0.9
    buys_below: float = 20.0
    sells_above: float = 33.0
    charge: float = 0.0

    def step(self, last_price: float) -> float:
        """Run for an hour. Returns what it takes from the grid, which is negative when it sells."""
        if last_price < self.buys_below:
            taken = min(self.power, (self.capacity - self.charge) / self.efficiency)
            self.charge += self.efficiency * taken
            return taken
        given = min(self.power, self.charge) if last_price > self.sells_above else 0.0
        self.charge -= given
        return 0.0 - given


def demand(hour: int) -> float:
    """As a share of the case's load: low at night, with a sharp peak at 18:00."""
    return 0.85 - 0.3 * math.cos(2 * math.pi * (hour - 3) / 24) + 0.9 * (hour % 24 == 18)


def run(hours: int = 24) -> list[dict[str, float]]:
    case = lmpcore.read("pjm5")
    market = lmpcore.Market(case)
    scarcity = lmpcore.Market(case, penalties=lmpcore.Penalties(load_shed=5000))
    buses, battery, price, log = case.buses, Battery(), math.inf, []
    for hour in range(hours):
        taken = battery.step(price)
        pd, qd = buses["pd"] * demand(hour), buses["qd"] * demand(hour)
        pd[BUS] += taken
        try:
            result = market.price(pd=pd, qd=qd, outages=MAINTENANCE.get(hour))
        except lmpcore.InfeasibleError:  # The market is still good for the next hour.
            result = scarcity.price(pd=pd, qd=qd, outages=MAINTENANCE.get(hour))
        price = result.lmp[buses.index.get_loc(BUS)]
        log.append({"hour": hour, "price": price, "taken": taken, "charge": battery.charge})
    return log


if __name__ == "__main__":
    day = run()
    print("hour    $/MWh   MW in      MWh")
    for row in day:
        print("{hour:4}{price:9.2f}{taken:8.1f}{charge:9.1f}".format(**row))
    print(f"The battery earned ${-sum(row['price'] * row['taken'] for row in day):,.2f}")
