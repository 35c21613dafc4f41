"""The saved model: its file, and scoring new exports with it."""
