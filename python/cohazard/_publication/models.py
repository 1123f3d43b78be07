"""Several models in one table."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from cohazard._publication.frame import PaperTable
from cohazard._regression import Regression, TableOptions, tabulate
from cohazard.errors import InputError


def table(
    fits: Mapping[str, Regression] | Sequence[Regression], **options: Unpack[TableOptions]
) -> PaperTable:
    """Set several regressions side by side, such as a crude and an adjusted one.

    Args:
        fits: Each model under its heading. The models of a list are numbered.
        **options: See ``TableOptions``.
    """
    if isinstance(fits, list | tuple):
        fits = {f"Model {k}": fit for k, fit in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(fit, Regression) for fit in fits.values())
    ):
        raise InputError(
            "fits must map headings to regressions, as in {'Crude': a, 'Adjusted': b}."
        )
    return tabulate({str(name): fit for name, fit in fits.items()}, options)
