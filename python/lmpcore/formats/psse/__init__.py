"""PSS/E's power flow files, RAW and RAWX."""

from lmpcore.formats.psse.network import case_from_sections
from lmpcore.formats.psse.raw import read_raw
from lmpcore.formats.psse.rawx import is_rawx, read_rawx

__all__ = ["case_from_sections", "is_rawx", "read_raw", "read_rawx"]
