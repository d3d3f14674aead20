"""CGMES, UCTE and IIDM, which PowSyBl parses, and its networks."""

from lmpcore.formats.powsybl.loading import SUFFIXES, holds_cgmes, is_jiidm, read_file
from lmpcore.formats.powsybl.network import is_network, read_network

__all__ = ["SUFFIXES", "holds_cgmes", "is_jiidm", "is_network", "read_file", "read_network"]
