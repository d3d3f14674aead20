"""Other solvers for the same work, each reporting its own solve time.

The classes are built from a `Case`; their ``solve(pd=None, qd=None)`` returns an `Answer`.
"""

from peers.casadi_ac import CasadiIpopt
from peers.casadi_day import CasadiDay
from peers.highs_day import HighsDay
from peers.highs_dc import HighsDc
from peers.own_ipopt import EngineIpopt
from peers.pypower_ac import pypower_opf
from peers.scipy_factors import splu_gsdfs, splu_x
from peers.tables import Answer, PeerFailed

__all__ = [
    "Answer",
    "CasadiDay",
    "CasadiIpopt",
    "EngineIpopt",
    "HighsDay",
    "HighsDc",
    "PeerFailed",
    "pypower_opf",
    "splu_gsdfs",
    "splu_x",
]
