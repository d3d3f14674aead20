"""PyPSA networks and their netCDF files: a case at the first snapshot, with the series of all of them."""

from lmpcore.formats.pypsa_net.loading import load
from lmpcore.formats.pypsa_net.network import is_network, read_network

__all__ = ["is_network", "load", "read_network"]
