"""Baseline tests, stability and treatment effects on scores."""
