"""The one path by which every file and frame is read."""

from emameasure._data.readers.read_table import read_table

__all__ = ["read_table"]
