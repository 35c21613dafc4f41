"""The stages, composed: from a study to its results."""
