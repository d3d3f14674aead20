"""The model that a set of options asks for."""

from __future__ import annotations

import numpy as np

from lmpcore.case.edits import positions
from lmpcore.errors import CaseError
from lmpcore.models import dc, linear
from lmpcore.models.ac import AcModel
from lmpcore.models.base import Model
from lmpcore.models.distribution import loss_matrix, loss_weights
from lmpcore.network.arrays import Floats
from lmpcore.network.grid import Grid
from lmpcore.network.limits import Softness
from lmpcore.network.outages import OutageScreen
from lmpcore.options import Options, Penalties


def follows_load(options: Options) -> bool:
    """Whether the model itself depends on the load."""
    return options.losses == "vector" and options.loss_distribution is None


def build_model(grid: Grid, options: Options, pd: Floats, screen: OutageScreen | None) -> Model:
    common = grid, softness(grid, options), screen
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
            return dc.VectorLosses(*common, loss_weights(grid, options.loss_distribution, pd))
    return dc.DistributedLosses(*common, loss_matrix(grid, options.loss_distribution))


def softness(grid: Grid, options: Options) -> Softness:
    penalties = options.penalties or Penalties()
    return Softness(
        flow=float(penalties.flow or np.inf), voltage=float(penalties.voltage or np.inf) / grid.base
    )


def build_screen(grid: Grid, options: Options) -> OutageScreen | None:
    """Branches that are listed but out of service have nothing to lose."""
    wanted = options.contingencies
    if wanted is None:
        return None
    if isinstance(wanted, str) and wanted.lower() == "n-1":
        outages = np.arange(grid.branch_count)
    elif isinstance(wanted, str) or not np.iterable(wanted):
        raise CaseError(f"contingencies is {wanted!r}; give 'n-1' or a list of branch numbers")
    else:
        outages = np.unique(grid.branch_index[positions(grid.data, "branch", wanted)])
    return OutageScreen(grid, outages[outages >= 0], softness(grid, options).flow)
