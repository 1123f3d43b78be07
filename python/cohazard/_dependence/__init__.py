"""Models of the dependence within clusters: copulas and shared frailty."""
