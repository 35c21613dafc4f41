"""The one path by which every file and frame is read."""

from emameasure._reading.frames import read_table

__all__ = ["read_table"]
