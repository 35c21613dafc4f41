"""Sizes far above real use, past which a file is refused before it can exhaust the machine."""

from emameasure._common.errors import InputError

COLUMNS = 50_000
CELL_CHARACTERS = 1_000_000
LINE_BYTES = 2**24
UNPACKED_BYTES = 2**34
IN_MEMORY_BYTES = 2**30  # workbooks and JSON cannot be read piece by piece
SHEET_CELLS = 50_000_000
PACKING_RATIO = 500
SMALL_BYTES = 2**26  # up to here any packing ratio is harmless


def require_within(size: int, limit: int, what: str, place: str) -> None:
    if size > limit:
        remedy = "Check that this is the right file. If so, export less at a time, and list the files."
        raise InputError(f"The limit of {limit:,} {what} is exceeded.", place, remedy)
