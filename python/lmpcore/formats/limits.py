"""How much a file may ask of the reader. docs/formats.md states these; the largest public case is 27 MB."""

CASE_BYTES = 256 * 2**20
TABLE_BYTES = 2 * 2**30
TABLE_CELLS = 100_000_000
TABLE_COLUMNS = 500_000

# In a MATLAB file: depth of brackets, blocks and structs, and the size of any one array.
NESTING = 40
ARRAY_ELEMENTS = 20_000_000
# The elements that all statements together may compute, and the tokens outside plain tables.
COMPUTED_ELEMENTS = 100_000_000
TOKENS = 200_000
# In a .mat file, where each name is an array of its own.
MAT_ARRAYS = 2_000_000

# In a PSS/E file: its lines, and the length of one.
RECORDS = 2_000_000
RECORD_CHARACTERS = 10_000
# In JSON: the commas and brackets, as each value costs far more memory than its text.
JSON_VALUES = 20_000_000
ARCHIVE_MEMBERS = 2_000
