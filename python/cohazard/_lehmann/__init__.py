"""Regression on pseudo-observations (Travis-Lumer et al.)."""
