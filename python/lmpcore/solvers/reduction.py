"""One interval's linear model, written in the variables alone by means of shift factors.

The variables v are the free outputs and then, if the model has voltages, the magnitude at each reference bus.
With the reference rows of the Jacobian J pinned, a change of v moves the state by ``inverse(J) @ columns``.
The reference rows themselves remain as equations. A gradient g in the state has the *response*
``g @ inverse(J)``: its change for one more unit of injection in each balance.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmpcore import _core
from lmpcore.models.base import Model, Point
from lmpcore.network.arrays import (
    Floats,
    Ints,
    Limits,
    Mask,
    Sparse,
    cached_property,
    pin,
    selector,
    zero_rows,
)
from lmpcore.network.limits import FLOW, make_limits
from lmpcore.network.offers import Offers
from lmpcore.solvers.loop import Stalled


class Reduction:
    """Keeps the ordering and the factors from one linearisation to the next, and all else while it holds.

    ``free`` are the outputs among v. One that has been free stays there, so that its bounds can open and
    close. ``version`` counts the changes of v, and of J but for its reference rows.
    """

    lu: _core.SparseLU
    free: Ints
    _is_free: Mask
    balances: Floats  # the responses of the Jacobian's reference rows
    equations: Floats

    def __init__(self, model: Model) -> None:
        self.grid, self.size, self.references = model.grid, model.size, model.references
        self.magnitudes, self.version = model.references[len(model.grid.references) :], 0
        self._factorised: object = None
        self._offers: Offers | None = None
        self._linearised: tuple[int, Point | None] = -1, None

    def factorise(self, point: Point, offers: Offers) -> None:
        model = point.model
        source = model.constant_factors if model.has_constant_factors else point
        if source is not self._factorised:
            self._factorised, self.version = None, self.version + 1
            self._flow_terms: tuple[tuple[bytes, ...], Floats] = (), np.zeros(0)
            try:
                if model.has_constant_factors:
                    self.lu = model.constant_factors
                elif hasattr(self, "lu"):
                    self.lu.refactorise(pin(point.jacobian(), self.references))
                else:
                    self.lu = _core.SparseLU(pin(point.jacobian(), self.references), twins=model.reactive)
            except _core.SingularMatrix as error:
                raise Stalled("the network's equations are singular") from error
            self._factorised = source
        if offers is not self._offers:
            self._take_columns(offers)

    def linearise(self, point: Point, offers: Offers) -> None:
        """`factorise`, and then the balances."""
        self.factorise(point, offers)
        if (key := (self.version, point if point.model.nonlinear else None)) != self._linearised:
            self.balances = point.balance_responses(self.lu)
            self._linearised, self.equations = key, self.rows(self.balances) - self._matrices[2]

    def _take_columns(self, offers: Offers) -> None:
        old, self._offers = self._offers, offers
        if old is not None and len(old.kind) == len(offers.kind):
            if not np.count_nonzero(offers.is_free > self._is_free) and (
                offers.columns is old.columns or np.array_equal(offers.columns.data, old.columns.data)
            ):
                return
            self._is_free = self._is_free | offers.is_free
        else:
            self._is_free = offers.is_free
        self.free, self.version = self._is_free.nonzero()[0], self.version + 1
        self.count, self._all_columns = len(self.free) + len(self.magnitudes), offers.columns
        vars(self).pop("_matrices", None)

    @property
    def place(self) -> Ints:
        """Of each output among the free ones, or -1."""
        return np.where(self._is_free, np.cumsum(self._is_free) - 1, -1)

    @property
    def columns(self) -> Sparse:
        return self._matrices[0]

    @cached_property
    def _matrices(self) -> tuple[Sparse, Sparse, Floats]:
        """The columns, their transpose, and what v injects at the references."""
        columns, direct = self._all_columns[:, self.free], np.zeros((len(self.references), self.count))
        direct[:, : len(self.free)] = columns[self.references].toarray()
        columns = zero_rows(columns, self.references)
        if len(self.magnitudes):
            columns = sparse.hstack([columns, selector(self.magnitudes, self.size)], format="csc")
        return columns, columns.T, direct

    @cached_property
    def _identity(self) -> Sparse:
        return selector(np.arange(self.size), self.size)

    def responses(self, gradients: Sparse) -> Floats:
        return np.ascontiguousarray(self.lu.shift_factors(gradients, self._identity))

    def rows(self, responses: Floats) -> Floats:
        """As gradients in v."""
        if not len(responses):
            return np.zeros((0, self.columns.shape[1]))
        return np.ascontiguousarray((self._matrices[1] @ responses.T).T)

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
