"""From frames to checked arrays. Every estimator reads its input through this package.

Polars' own threads do not survive a fork, so eager frames are read without the operations that
use them (sorting, filtering, queries). Only lazy frames and expressions need those.
"""

from cohazard._intake.causes import Causes, one_cause
from cohazard._intake.columns import Table, as_list, check_constant
from cohazard._intake.frames import Frame
from cohazard._intake.labels import Labels, encode, stack
from cohazard._intake.naming import named
from cohazard._intake.options import Options, Roles
from cohazard._intake.points import per_axis
from cohazard._intake.rows import Rows
from cohazard._intake.sample import Counts, Followed, one_outcome, read_sample
from cohazard._intake.units import Units
