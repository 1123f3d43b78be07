"""From a register's dated tables to the rows of an analysis.

``clock`` reads the times, ``records`` matches events to people, ``cohort`` decides who is followed
and until when, ``cuts`` makes the rows, and ``flow`` accounts for every person and record.
"""
