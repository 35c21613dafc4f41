"""Principal components of symptom change, their oblimin rotation and the second-order component."""
