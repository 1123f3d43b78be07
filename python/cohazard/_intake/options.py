"""What an estimator's arguments say of the rows: first as columns, and then as arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from cohazard import _core
from cohazard._checks import choice
from cohazard._intake.columns import Table, as_list
from cohazard._intake.labels import Labels
from cohazard._specification import Varying
from cohazard._types import Column, Columns, Floats, Integers
from cohazard.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The arguments that estimators share."""

    by: Columns | None = None
    subject: Columns | None = None
    cluster: Columns | None = None
    strata: Columns | None = None
    weights: Column | None = None
    offset: Column | None = None
    varying: Sequence[Varying] = ()
    ties: str = "breslow"
    enrolled: str | None = None
    aliased: str = "raise"
    missing: str = "drop"

    @staticmethod
    def of(arguments: Mapping[str, Any]) -> Roles:
        """From an estimator's ``locals()``, so that none which it takes can be forgotten."""
        given = {
            each.name: arguments[each.name] for each in fields(Roles) if each.name in arguments
        }
        varying = given.get("varying")
        terms = varying if isinstance(varying, list | tuple) else [varying] * (varying is not None)
        if not all(isinstance(term, Varying) for term in terms):
            raise InputError(
                "varying must be Varying(column, function, name=...), or a list of those."
            )
        roles = Roles(**given | {"varying": list(terms)})
        choice("ties", roles.ties, ("breslow", "efron"))
        choice("aliased", roles.aliased, ("raise", "drop"))
        if roles.enrolled is not None:
            choice("enrolled", roles.enrolled, ("together", "separately"))
        return roles

    @property
    def ids(self) -> list[Columns | None]:
        return [self.subject, self.cluster]

    @property
    def used(self) -> list[Columns | None]:
        """The other columns that a row must have."""
        changing = [term.column for term in self.varying]
        return [self.by, self.strata, self.weights, self.offset, changing]

    @property
    def expects_lone(self) -> bool:
        """Whether a member who failed before entry is missing by design, and needs no warning."""
        return self.enrolled == "separately" and self.missing == "drop"

    def require(self, role: str) -> None:
        if not as_list(getattr(self, role)):
            raise InputError(f"{role}= must name the column that identifies a {role}.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The same by row, as the core reads them."""

    by: Labels | None = None
    subject: Labels | None = None
    cluster: Labels | None = None
    units: _core.Units | None = None
    """The core's reading of the subjects and the clusters, which saves it a second one."""
    strata: Labels | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    ties: str = "breslow"
    enrolled: str | None = None

    @staticmethod
    def read(table: Table, roles: Roles) -> Options:
        """All but the subjects and the clusters, which ``Units`` reads."""
        return Options(
            by=table.labels_if(roles.by),
            strata=table.labels_if(roles.strata),
            weights=table.weights(roles.weights),
            offset=None if roles.offset is None else table.numbers(roles.offset, "offset"),
            ties=roles.ties,
            enrolled=roles.enrolled,
        )

    def take(self, rows: Integers) -> Options:
        """Of some rows, which the core has yet to read."""
        labels: dict[str, Any] = {
            name: each.take(rows) for name, each in vars(self).items() if isinstance(each, Labels)
        }
        return replace(self, **labels, weights=None if self.weights is None else self.weights[rows])
