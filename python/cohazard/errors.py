"""The library's errors and warnings."""


class CohazardError(Exception):
    """The base of every error that the library raises."""


class InputError(CohazardError, ValueError):
    """The data or an option cannot be used. The message says what to change."""


class CollinearityError(InputError):
    """Some terms are constant, or collinear with earlier terms or the strata.

    Attributes:
        part: The part of the model that holds them.
        terms: Their names.
    """

    part: str
    terms: list[str]


class EstimationError(CohazardError):
    """The input is valid, but what was asked for does not exist for these data."""


class CohazardWarning(UserWarning):
    """The base of every warning that the library gives."""


class MissingDataWarning(CohazardWarning):
    """Rows were dropped, or left out of one outcome, for missing values; or labels look stray."""


class ConvergenceWarning(CohazardWarning):
    """A coefficient may be infinite, or is too weakly identified to be trusted."""


class SmallSampleWarning(CohazardWarning):
    """There are too few clusters or failures for the sandwich errors to be reliable."""


class EmptyRiskSetWarning(CohazardWarning):
    """Nobody is at risk at a time that was asked for."""


class UndefinedEstimateWarning(CohazardWarning):
    """An estimate does not exist for these data, or lies outside its range."""


class AssumptionWarning(CohazardWarning):
    """The data visibly break an assumption of the method, so the result may mislead."""


class SupportWarning(EmptyRiskSetWarning, AssumptionWarning):
    """A value is null, since it rests on times at which nobody was at risk."""


class BootstrapWarning(CohazardWarning):
    """Some bootstrap replicates, or some workers, failed."""


class ApproximationWarning(CohazardWarning):
    """A lattice stood in for a very large grid. ``exact=True`` forces the full pass."""
