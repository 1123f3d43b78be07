"""Events per person-time, and their standardisation."""
