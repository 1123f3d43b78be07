"""The table of great_tables, which is imported on first use."""

import re
from typing import Any

from great_tables import GT


class Typeset(GT):
    def as_latex(self, *args: Any, **kwargs: Any) -> str:
        """Keeps a row's leading ``*`` or ``[`` from joining the command that ends the last row."""
        return re.sub(r"^([ \t]*)(?=[*\[])", r"\1{}", super().as_latex(*args, **kwargs), flags=re.M)
