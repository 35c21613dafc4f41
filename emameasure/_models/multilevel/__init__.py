"""Models of the prompts themselves: the multilevel model of their scores, and the two-level CFA."""
