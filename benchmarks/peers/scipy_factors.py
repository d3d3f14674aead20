"""X and the four GSDFs of Yu et al. with SciPy's `splu`. Each function returns (seconds, matrices).

The time covers the factorisation, the solves and the products. Buses and branches are those in service.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from peers.tables import Tables

# SuperLU is fastest on these matrices with a symmetric ordering and a few columns at a time.
_COLUMNS = 16
_ORDERING = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}


def splu_x(case):
    injections, _, kept = _linear_network(case)
    started = time.perf_counter()
    x = _inverse(injections, kept)
    return time.perf_counter() - started, x


def splu_gsdfs(case):
    """The matrices are a dict with the keys "pp", "pq", "qp" and "qq"."""
    injections, flows, kept = _linear_network(case)
    started = time.perf_counter()
    whole = flows @ _inverse(injections, kept)
    seconds = time.perf_counter() - started
    quarters = [quarter for half in np.vsplit(whole, 2) for quarter in np.hsplit(half, 2)]
    return seconds, dict(zip(("pp", "pq", "qp", "qq"), quarters, strict=True))


def _linear_network(case):
    """Equations 1, 6 and 7 as matrices on [angles; magnitudes], and all but the reference angles."""
    t = Tables(case)
    across, series = t.at_from - t.at_to, t.series / t.tap
    own_from, own_to = t.admittances()[0], t.admittances()[3]
    shunt = t.shunt + t.at_from.T @ (own_from - series) + t.at_to.T @ (own_to - series)
    current = sparse.diags(series) @ across
    bare = across.T @ current
    full = bare + sparse.diags(shunt)
    injections = sparse.bmat([[-bare.imag, full.real], [-bare.real, -full.imag]], format="csc")
    flows = sparse.bmat([[-current.imag, current.real], [-current.real, -current.imag]], format="csr")
    return injections, flows, np.setdiff1d(np.arange(2 * t.count), t.references)


def _inverse(matrix, kept):
    """The inverse of the kept rows and columns, padded with zeros. Solving the transpose fills it by rows."""
    size = matrix.shape[0]
    mask = np.bincount(kept, minlength=size) * 1.0
    pinned = sparse.diags(mask) @ matrix @ sparse.diags(mask) + sparse.diags(1 - mask)
    factors, inverse = splu(pinned.T.tocsc(), **_ORDERING), np.zeros((size, size))
    for first in range(0, size, _COLUMNS):
        rows = inverse[first : first + _COLUMNS]
        np.fill_diagonal(rows[:, first:], mask[first : first + _COLUMNS])
        rows[:] = factors.solve(rows.T).T
    return inverse
