"""How large a file may be. The limits on a problem's size are in `scheduler.limits`."""

MIB = 1 << 20

MAX_TABLE_BYTES = 256 * MIB
MAX_TABLE_ROWS = 5_000_000
MAX_TABLE_COLUMNS = 10_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_CELL_CHARACTERS = 131_072  # as in Python's csv
MAX_ARRAY_VALUES = 10_000_000
MAX_COORDINATE = 10**9  # of a box, in pixels

# YAML and JSON. The values are counted with every alias written out.
MAX_DOCUMENT_BYTES = 32 * MIB
MAX_DOCUMENT_VALUES = 2_000_000
MAX_DOCUMENT_DEPTH = 20
