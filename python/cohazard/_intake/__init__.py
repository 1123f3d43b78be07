"""From frames to checked arrays. Every estimator reads its input through this package.

Polars' own threads do not survive a fork, so eager frames are read without the operations that
use them (sorting, filtering, queries). Only lazy frames and expressions need those.
"""
