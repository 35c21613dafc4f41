"""Array-level tools that the measurement and trial code share."""
