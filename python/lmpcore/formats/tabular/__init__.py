"""Any table, in and out: CSV, Excel, Parquet and DataFrames. It knows nothing of grids."""

from lmpcore.formats.tabular.reading import read_table, read_workbook
from lmpcore.formats.tabular.table import Table, header_key
from lmpcore.formats.tabular.writing import write_csv, write_workbook

__all__ = ["Table", "header_key", "read_table", "read_workbook", "write_csv", "write_workbook"]
