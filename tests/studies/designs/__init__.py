"""The design matrix: every estimator on every register design, against a known truth."""
