"""PYPOWER's AC OPF at its own settings."""

import time

import numpy as np
from pypower.api import ppoption, runopf
from pypower.idx_bus import LAM_P, LAM_Q

from lmpcore.case import columns as c
from peers.tables import Answer, PeerFailed

# PYPOWER fails on a case without any rating, so such a case gets one that cannot bind.
_NO_RATING = 1e5


def pypower_opf(case, pd=None, qd=None):
    data = case._data
    tables = {name: np.array(getattr(data, name), order="C") for name in ("bus", "gen", "branch", "gencost")}
    for column, load in ((c.PD, pd), (c.QD, qd)):
        if load is not None:
            tables["bus"][:, column] = load
    if not tables["branch"][:, c.RATE_A].any():
        tables["branch"][:, c.RATE_A] = _NO_RATING
    started = time.perf_counter()
    found = runopf({"version": "2", "baseMVA": data.base_mva, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    seconds = time.perf_counter() - started
    if not found["success"]:
        raise PeerFailed("PYPOWER did not converge")
    steps = found["raw"]["output"]["iterations"]
    return Answer(seconds, float(found["f"]), found["bus"][:, LAM_P], found["bus"][:, LAM_Q], steps)
