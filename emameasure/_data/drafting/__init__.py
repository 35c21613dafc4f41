"""Drafting a study file from an export."""
