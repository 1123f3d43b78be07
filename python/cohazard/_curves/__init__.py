"""One way to read every curve and surface: its options, its errors, its table and its plots."""

from cohazard._curves.curve import Curve
from cohazard._curves.long_form import aligned, keyed, stacked
from cohazard._curves.reader import Series
from cohazard._curves.request import Inference, Multipliers, Selection
from cohazard._curves.results import Pair, reads
from cohazard._curves.surface import Surface
