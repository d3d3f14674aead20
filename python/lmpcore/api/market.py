"""`Market`, `price` and `sensitivities`: from a case and options to a checked result."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from lmpcore.api.case import Case, data_of, read
from lmpcore.api.result import Result
from lmpcore.errors import LmpWarning
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.network.sensitivities import Sensitivities
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer, price_once, uncoupled_notice

if TYPE_CHECKING:
    from lmpcore.api.simulation import Simulation


class Market:
    """A case that is set up once and priced many times. It takes the options of `price`.

    Each call starts from the last answer and gives the same prices as a cold one. A market can be pickled.
    Calls on one market take turns; separate markets run side by side in threads.
    """

    def __init__(self, case: Any, **options: Any) -> None:
        data = data_of(case := read(case))
        self._case, self._pricer = case, Pricer(data, parse_options(with_contingencies(data, options)))
        self._said: set[str] = set()
        self._uncoupled = uncoupled_notice(data)

    @property
    def case(self) -> Case:
        return self._case

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Market, **vars(self._pricer.options)), (self._case,)

    def __repr__(self) -> str:
        return f"Market({self._case.name!r}, model={self._pricer.options.model!r})"

    def price(
        self,
        *,
        pd: Any = None,
        qd: Any = None,
        pmin: Any = None,
        pmax: Any = None,
        offers: Any = None,
        outages: Any = None,
        requirements: Any = None,
        ratings: Any = None,
        commitment: Any = None,
    ) -> Result:
        """Price the case with some of its values replaced. What is left out is the case's own.

        ``pd`` and ``qd`` are by bus, and ``pmin``, ``pmax`` and ``offers`` by generator: an array in the
        case's order, or a mapping or Series by number. An offer is the $/MWh term of the unit's cost; a
        piecewise-linear curve keeps its shape and starts at that price. ``outages`` is a list of branch
        numbers, or ``{"branches": [...], "generators": [...]}``. ``requirements`` is MW by reserve,
        ``ratings`` MVA by branch with 0 for none, and ``commitment`` 1 or 0 by generator.
        """
        pricer = self._pricer
        if qd is not None and pricer.options.model == "dc":
            self._warn_once(
                "qd is ignored, since model='dc' has no reactive power; leave it out, or use model='ac'"
            )
        self._warn_once(self._uncoupled)
        return Result(
            pricer.price(Inputs(pd, qd, pmin, pmax, offers, outages, requirements, ratings, commitment))
        )

    def clear(
        self,
        loads: Any,
        initial: Any = None,
        *,
        reactive_loads: Any = None,
        availability: Any = None,
        minimum: Any = None,
        offers: Any = None,
        outages: Any = None,
        ratings: Any = None,
        requirements: Any = None,
        commitment: Any = None,
        mip_gap: float | None = None,
        time_limit: float | None = None,
        lookahead: Any = None,
        interval: Any = None,
        date_order: str | None = None,
        timezone: Any = None,
        progress: bool | None = None,
    ) -> Simulation:
        """Clear the rows of ``loads`` as one horizon, in memory, starting warm from the last horizon.

        ``initial`` is the ``final`` of an earlier horizon, and by default the case's own state. The last
        ``lookahead`` rows, by default none, are cleared and dropped. The tables and the other arguments are
        those of `simulate`. A horizon that cannot be cleared raises its error.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        from lmpcore.api.simulation import Simulation
        from lmpcore.studies.simulation.clearing import clear

        return Simulation(clear(self._pricer, **given))

    def _warn_once(self, message: str) -> None:
        if message and message not in self._said:
            self._said.add(message)
            warnings.warn(message, LmpWarning, stacklevel=3)


def price(case: Any, **options: Any) -> Result:
    """The prices of a case: a `Case`, or anything that `read` takes. The manual lists the options."""
    data = data_of(case)
    result = Result(price_once(data, parse_options(with_contingencies(data, options))))
    if notice := uncoupled_notice(data):
        warnings.warn(notice, LmpWarning, stacklevel=2)
    return result


def sensitivities(case: Any, *, threads: int | None = None) -> Sensitivities:
    """The case's admittances, shift factors and loss factors.

    Whole matrices use ``threads`` threads: by default ``OMP_NUM_THREADS``, or every core.
    """
    return Sensitivities(data_of(case), threads)
