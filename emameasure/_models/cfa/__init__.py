"""The longitudinal CFA: one parameter table, one engine, and what follows from a fit."""
