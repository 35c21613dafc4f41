"""The two-level CFA of prompts within people."""
