"""The hazard ratio of every diagnosis after every other."""
