"""Missing data, compliance and mediation."""
