"""The study file: which files to read, what their columns mean, and what to fit."""

from emameasure._data.study.study import Study

__all__ = ["Study"]
