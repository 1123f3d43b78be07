"""A regression as a table for a paper.

``census`` counts subjects and events by level, ``lines`` turns coefficients into the lines of one
column, ``layout`` sets columns side by side, and ``frame`` prints and typesets the result.
"""
