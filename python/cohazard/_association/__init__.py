"""Association under competing risks (Bandeen-Roche and Ning)."""
