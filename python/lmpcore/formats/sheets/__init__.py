"""A case as tables: a folder of CSV files, or the sheets of one workbook."""

from lmpcore.formats.sheets.overlay import overlay
from lmpcore.formats.sheets.reading import read_sheets
from lmpcore.formats.sheets.writing import write_sheets

__all__ = ["overlay", "read_sheets", "write_sheets"]
