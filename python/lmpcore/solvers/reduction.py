"""One interval's linear model, written in the variables alone by means of shift factors.

The variables v are the free outputs and then, if the model has voltages, the magnitude at each reference bus.
With the reference rows of the Jacobian J pinned, a change of v moves the state by ``inverse(J) @ columns``.
The reference rows themselves remain as equations. A gradient g in the state has the *response*
``g @ inverse(J)``: its change for one more unit of injection in each balance.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import Floats, Ints, Limits, Mask, Sparse, pin, selector, zero_rows
from lmpcore.network.limits import FLOW, make_limits
from lmpcore.network.offers import Offers
from lmpcore.solvers.loop import Stalled


class Reduction:
    """Keeps the ordering and the factors from one linearisation to the next, and all else while it holds.

    ``free`` are the outputs among v. One that has been free stays there, so that its bounds can open and
    close. ``network_version`` counts changes of J or of v, and ``version`` any change, of the equations too.
    """

    lu: _core.SparseLU
    columns: Sparse
    free: Ints
    place: Ints  # of each output among them, or -1
    _is_free: Mask
    balances: Floats  # the responses of the Jacobian's reference rows
    equations: Floats

    def __init__(self, model: Model) -> None:
        self.grid, self.size, self.references = model.grid, model.size, model.references
        self.magnitudes = model.references[len(model.grid.references) :]
        self.version = self.network_version = 0
        self._network: Sparse = None
        self._jacobian: Sparse = None
        self._offers: Offers | None = None

    def linearise(self, point: Point, offers: Offers) -> None:
        jacobian, network = point.jacobian(), point.model.constant_part()
        network = jacobian if network is None else network
        new_network = network is not self._network
        if new_network:
            self._factorise(point.model, network)
        new_columns = offers is not self._offers and self._take_columns(offers)
        self.network_version += new_network or new_columns
        if new_network or jacobian is not self._jacobian:
            self.balances = self.responses(jacobian[self.references])
        elif not new_columns:
            return
        self._jacobian, self.equations = jacobian, self.rows(self.balances) - self._direct
        self.version += 1

    def _factorise(self, model: Model, network: Sparse) -> None:
        self._network = None
        self._flow_terms: tuple[tuple[bytes, ...], Floats] = (), np.zeros(0)
        try:
            if network is model.constant_part():
                self.lu = model.constant_factors
            elif hasattr(self, "lu"):
                self.lu.refactorise(pin(network, self.references))
            else:
                self.lu = _core.SparseLU(pin(network, self.references), twins=model.reactive)
        except _core.SingularMatrix as error:
            raise Stalled("the network's equations are singular") from error
        self._network = network

    def _take_columns(self, offers: Offers) -> bool:
        """Returns whether they have changed."""
        old, self._offers = self._offers, offers
        if old is not None and len(old.kind) == len(offers.kind):
            known = self._is_free[offers.free].all()
            if known and (
                offers.columns is old.columns or np.array_equal(offers.columns.data, old.columns.data)
            ):
                return False
        else:
            self._is_free = np.zeros(len(offers.kind), dtype=bool)
        self._is_free[offers.free] = True
        self.free = np.flatnonzero(self._is_free)
        self.place = np.where(self._is_free, np.cumsum(self._is_free) - 1, -1)
        columns = offers.columns[:, self.free]
        self._direct = np.zeros((len(self.references), len(self.free) + len(self.magnitudes)))
        self._direct[:, : len(self.free)] = columns[self.references].toarray()
        self.columns = zero_rows(columns, self.references)
        if len(self.magnitudes):
            self.columns = sparse.hstack([self.columns, selector(self.magnitudes, self.size)], format="csc")
        self._transposed = self.columns.T
        return True

    def costs_and_bounds(self, offers: Offers, values: Floats) -> Floats:
        """By v: the second and first derivatives of the cost at zero, and the lower and upper bounds."""
        count, table = len(self.free), np.zeros((4, len(values)))
        table[:, :count] = offers.table[:, self.free]
        if count < len(values):
            table[2:, count:] = values[count:] - 1, values[count:] + 1
        return table

    @cached_property
    def _identity(self) -> Sparse:
        return selector(np.arange(self.size), self.size)

    def responses(self, gradients: Sparse) -> Floats:
        return np.ascontiguousarray(self.lu.shift_factors(gradients, self._identity))

    def rows(self, responses: Floats) -> Floats:
        """As gradients in v."""
        if not len(responses):
            return np.zeros((0, self.columns.shape[1]))
        return np.ascontiguousarray((self._transposed @ responses.T).T)

    def of_limits(self, point: Point, limits: Limits) -> tuple[Floats, Floats]:
        """Their responses, and their gradients in v."""
        if not len(limits):
            return np.zeros((0, self.size)), np.zeros((0, self.columns.shape[1]))
        responses = self.responses(point.gradients(limits))
        rows, widened = self.rows(responses), np.flatnonzero(limits["slack"] >= 0)
        rows[widened, self.place[limits["slack"][widened]]] -= 1.0
        return responses, rows

    def of_flow_terms(self, point: Point, rows: Ints, branches: Ints, weights: Floats) -> tuple[Ints, Floats]:
        """The distinct rows among these terms on flows, and their responses."""
        if not len(rows):
            return rows, np.zeros((0, self.size))
        (used, at), (distinct, columns) = (np.unique(each, return_inverse=True) for each in (rows, branches))
        key = at.tobytes(), branches.tobytes(), weights.tobytes()
        # The intervals of a horizon mostly have the same terms.
        if self._flow_terms[0] != key:
            gradients = point.gradients(make_limits(FLOW, distinct, 1, 0.0, np.inf))
            self._flow_terms = key, self.responses(sparse.csr_array((weights, (at, columns))) @ gradients)
        return used, self._flow_terms[1]
