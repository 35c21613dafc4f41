"""From an export to prompts and item means, and the checks on the way."""
