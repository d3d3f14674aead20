"""The model that a set of options asks for."""

from __future__ import annotations

import numpy as np

from lmpcore.formats.contingencies import read_contingencies
from lmpcore.models import dc, linear
from lmpcore.models.ac import AcModel
from lmpcore.models.base import Model
from lmpcore.models.distribution import loss_matrix
from lmpcore.network.grid import Grid
from lmpcore.network.limits import Softness
from lmpcore.network.outages import OutageScreen
from lmpcore.options import Options, Penalties


def build_model(grid: Grid, options: Options) -> Model:
    lost = None if options.contingencies is None else read_contingencies(grid.data, options.contingencies)
    common = grid, _softness(grid, options), None if lost is None else OutageScreen(grid, lost)
    match options.model, options.losses:
        case "ac", _:
            return AcModel(*common, apparent=options.flow_limit == "mva")
        case "linear", "none":
            return linear.LinearModel(*common)
        case "linear", "fnd":
            return linear.LinearWithLossFactors(*common)
        case "linear", _:
            return linear.LinearWithLossMatrix(*common, loss_matrix(grid, options.loss_distribution))
        case _, "none":
            return dc.DcModel(*common)
        case _, "reference":
            return dc.DeliveryFactors(*common)
        case _, "fnd":
            return dc.FictitiousDemand(*common)
        case _, "vector":
            return dc.VectorLosses(*common, options.loss_distribution)
    return dc.DistributedLosses(*common, loss_matrix(grid, options.loss_distribution))


def _softness(grid: Grid, options: Options) -> Softness:
    penalties = options.penalties or Penalties()
    flow, voltage = float(penalties.flow or np.inf), float(penalties.voltage or np.inf) / grid.base
    return Softness(flow, voltage, overload=penalties.overload is not None)
