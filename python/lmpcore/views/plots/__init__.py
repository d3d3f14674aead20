"""The plots. Importing this package needs matplotlib."""

from lmpcore._extras import require

require("matplotlib", "plot", "Plotting")
