"""The descriptive tables of a trial report."""
