"""From a formula to named columns, for the fit and again for each profile.

formulaic supplies the grammar, the transforms and the contrasts. It never sees the caller's names
or values, so names cannot collide in it and values cannot change type on their way.

``parsing`` reads the text, ``code`` runs the Python in it, ``rowwise`` decides whether that code
can be run at a profile, and ``design`` makes the columns.
"""

from cohazard._formulas.design import Covariates, Design
from cohazard._formulas.parsing import Terms, parse
