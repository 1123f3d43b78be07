"""Surfaces without covariates."""
