"""pandapower networks, and their JSON files."""

from lmpcore.formats.pandapower_net.json_file import is_saved_network, read_saved_network
from lmpcore.formats.pandapower_net.network import is_network, read_network

__all__ = ["is_network", "is_saved_network", "read_network", "read_saved_network"]
