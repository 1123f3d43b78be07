"""Proportional hazards models: their specification and their results."""
