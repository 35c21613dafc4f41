"""Figures, the report and the results folder."""
