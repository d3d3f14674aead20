"""`Market`, `price` and `sensitivities`: from a case and options to a checked result."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from lmpcore.api.case import Case, data_of, read
from lmpcore.api.options import PricingOptions
from lmpcore.api.result import Result
from lmpcore.errors import LmpWarning
from lmpcore.formats.contingencies import with_contingencies
from lmpcore.network.sensitivities import Sensitivities
from lmpcore.options import parse_options
from lmpcore.pricing.pricer import Inputs, Pricer, price_once, uncoupled_notice

if TYPE_CHECKING:
    from lmpcore.api.simulation import Simulation


class Market:
    """A case that is set up once and priced many times.

    Each call starts from the last answer and gives the same prices as a cold one. A market can be pickled.
    Calls on one market take turns; separate markets run side by side in threads.

    Args:
        case: A `Case`, or anything that `read` takes.
        **options: Those of `lmpcore.price`: ``model``, ``losses``, ``loss_distribution``, ``solver``,
            ``seed``, ``flow_limit``, ``reference``, ``reactive_reference``, ``contingencies`` and
            ``penalties``.
    """

    def __init__(self, case: Any, **options: Unpack[PricingOptions]) -> None:
        data = data_of(case := read(case))
        self._case, self._pricer = case, Pricer(data, parse_options(with_contingencies(data, options)))
        self._said: set[str] = set()
        self._uncoupled = uncoupled_notice(data)

    @property
    def case(self) -> Case:
        """The `Case` whose values hold wherever a call gives none."""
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
        """Price one interval, with some of the case's values replaced.

        Give one number for all elements, an array in the case's order, or a dict or Series by number or name.
        The default of each argument is the case's own value, and never that of the last call.

        Args:
            pd: Active load by bus, in MW. Setting it leaves the reactive load as it is.
            qd: Reactive load by bus, in MVAr.
            pmin: Least output by generator, in MW.
            pmax: Most output by generator, in MW.
            offers: The linear term of the cost by generator, in $/MWh. A piecewise-linear curve keeps its
                shape and starts at that price.
            outages: A list of branches, or ``{"branches": [...], "generators": [...]}``.
            requirements: MW by reserve.
            ratings: MVA by branch, with 0 for no limit.
            commitment: 1 for on or 0 for off, by generator.

        Returns:
            A `Result`. The errors are those of `lmpcore.price`.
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
        """Clear several intervals as one problem, with their ramps, storage and budgets.

        It works in memory, and starts warm from the last horizon. The tables have a row for each interval, in
        the forms that `simulate` describes. The default of each is the case's own values.

        Args:
            loads: A factor on all load, or MW by area or by bus.
            initial: The `Simulation.final` of an earlier horizon. The default is the case's own state.
            reactive_loads: MVAr, or a factor. By default they follow ``loads``.
            availability: Most output by generator, in MW.
            minimum: Least output by generator, in MW.
            offers: $/MWh by generator.
            outages: 1 for each branch or generator that is out.
            ratings: MVA by branch.
            requirements: MW by reserve.
            commitment: 1 or 0 by generator, or ``"optimal"`` for the cheapest.
            mip_gap: The share of its cost by which an optimal commitment may miss the optimum. The default is
                0.003.
            time_limit: Seconds for the search of that commitment. The default is no limit.
            lookahead: How many of the last rows are cleared and then dropped. The default is none.
            interval: The length of an interval, such as ``"30min"``, or in hours. The default is the time up
                to the next row, or an hour.
            date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``. By default the dates must settle it.
            timezone: The zone of local times, such as ``"America/New_York"``. The default is none.
            progress: Whether to show the search of a commitment; by default in a terminal or notebook.

        Returns:
            A `Simulation`. A horizon that cannot be cleared raises the errors of `lmpcore.price`.
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        from lmpcore.api.simulation import Simulation
        from lmpcore.studies.simulation.clearing import clear

        return Simulation(clear(self._pricer, **given))

    def _warn_once(self, message: str) -> None:
        if message and message not in self._said:
            self._said.add(message)
            warnings.warn(message, LmpWarning, stacklevel=3)


def price(case: Any, **options: Unpack[PricingOptions]) -> Result:
    """Compute the active and reactive price at every bus, for one interval.

    An option that does not apply to the chosen model is an error.

    Args:
        case: A `Case`, or anything that `read` takes.

    Keyword Args:
        model: The network. ``"ac"``, the default, is exact. ``"linear"`` has voltages and reactive power,
            linearised at the flat state. ``"dc"`` has angles and active power only.
        losses: The loss scheme. In ``linear`` it is ``"fnd"`` (the default), ``"none"`` or ``"matrix"``. In
            ``dc`` it is ``"none"`` (the default), ``"reference"``, ``"fnd"``, ``"vector"`` or ``"matrix"``.
        loss_distribution: Where losses are drawn. For ``"vector"``, weights by bus, by default the load. For
            ``"matrix"``, the share at the from end, by default 0.5; a share for each branch; or a matrix of
            buses by branches.
        solver: ``"auto"``, the default, is lmpcore's own. ``"osqp"`` solves each pass with OSQP. In ``ac``
            there are also ``"ipopt"`` and ``"genetic"``.
        seed: The seed of the genetic search. The default is 0.
        flow_limit: What a rating limits in ``ac``: ``"mva"``, the default, or ``"mw"``. The other models
            limit MW.
        reference: Where the energy component is read: a bus, ``"load"`` for the load-weighted mean, or
            weights by bus. The default is each island's reference bus. It moves components, never prices.
        reactive_reference: Where reactive power comes from in the components of ``ac``. ``"local"``, the
            default, is every bus with a reactive range, and ``"slack"`` is the reference bus.
        contingencies: The outages that the dispatch must withstand: ``"n-1"``, a list of branches, a table of
            ``contingency, branch, generator``, or a MATPOWER ``contab``. The default is none.
        penalties: The `Penalties` at which limits give way. By default every limit is hard.

    Returns:
        A `Result` that has passed the check of the optimality conditions.

    Raises:
        CaseError: The case or an option cannot be used.
        InfeasibleError: No dispatch meets the limits.
        ConvergenceError: The solver stopped short.
    """
    data = data_of(case)
    result = Result(price_once(data, parse_options(with_contingencies(data, options))))
    if notice := uncoupled_notice(data):
        warnings.warn(notice, LmpWarning, stacklevel=2)
    return result


def sensitivities(case: Any, *, threads: int | None = None) -> Sensitivities:
    """The admittances, shift factors and loss factors of a grid. They need no costs and no solve.

    Args:
        case: A `Case`, or anything that `read` takes.
        threads: How many threads compute a matrix. The default is ``OMP_NUM_THREADS``, or every core.

    Returns:
        A `Sensitivities`, which computes each matrix when it is asked for.
    """
    return Sensitivities(data_of(case), threads)
