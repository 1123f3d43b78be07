"""What all regressions share: their parts, their summary, and their reading at profiles."""

from cohazard._models.cohort import Cohort
from cohazard._models.parts import Built, Part, build, learn
from cohazard._models.profiles import Axis, View
from cohazard._models.summarize import Wording, fields, summarize
