"""Power and randomisation."""
