"""pandapower networks."""

from lmpcore.formats.pandapower_net.network import is_network, read_network

__all__ = ["is_network", "read_network"]
