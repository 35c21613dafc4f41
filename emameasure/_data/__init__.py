"""The study file, and reading exports."""
