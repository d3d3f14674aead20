"""Three plots of the Polish grid on one figure, as the manual shows them.

    python examples/pictures.py [FILE]

It needs the extras ``cases`` and ``plot``. The figure goes to docs/figures/plots.png by default.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import lmpcore

result = lmpcore.price("case2746wp")
figure = Figure(figsize=(12, 5.4), layout="constrained")
left, right = figure.subfigures(1, 2, wspace=0.04)
upper, lower = right.subfigures(2, hspace=0.04)
result.plot_map(ax=left.subplots())
result.plot_prices(ax=upper.subplots())
result.plot_waterfall(result.buses["lmp"].idxmax(), ax=lower.subplots())

path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "figures" / "plots.png"
figure.savefig(path, dpi=100, metadata={"Software": None})
