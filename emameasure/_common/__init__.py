"""Errors, checks and printing that every part uses."""
