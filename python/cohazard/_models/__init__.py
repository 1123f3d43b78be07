"""What all regressions share: their parts, their summary, and their reading at profiles."""
