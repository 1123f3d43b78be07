"""The specification of rates."""

from dataclasses import replace

import numpy as np

from cohazard import _core
from cohazard._checks import announce, number
from cohazard._intake import Causes, Frame, Options, Roles, Units, as_list, read_sample
from cohazard._intake.sample import read_outcome
from cohazard._rates.population import Population
from cohazard._rates.result import Rates
from cohazard._specification import Competing, States, Surv
from cohazard._types import Column, Columns, Data, Missing
from cohazard.errors import InputError


def _by_state(outcome: object, roles: Roles) -> tuple[Surv | Competing, Roles]:
    if isinstance(outcome, Surv | Competing):
        return outcome, roles
    if not isinstance(outcome, States):
        raise InputError(
            f"outcome must be Surv, Competing or States; got {type(outcome).__name__}."
        )
    if outcome.state is None:
        raise InputError(
            "The rates of moves need the state of each row; give States(..., state=...)."
        )
    others = [column for column in as_list(roles.by) if str(column) != str(outcome.state)]
    return outcome._moves(), replace(roles, by=[*others, outcome.state])


def rates(
    data: Data,
    outcome: Surv | Competing | States,
    *,
    by: Columns | None = None,
    per: float = 1000,
    subject: Columns | None = None,
    cluster: Columns | None = None,
    weights: Column | None = None,
    reference: Data = None,
    standard: Data = None,
    missing: Missing = "drop",
) -> Rates:
    """Count events and person-time, and estimate their ratio in each group.

    The limits are exact for a Poisson count. They are robust instead with ``cluster`` or
    ``weights``, or if some ``subject`` has an event twice.

    Args:
        data: One row for each subject, or start-stop rows such as those of ``follow_up``.
        outcome: A ``Competing`` outcome has a rate for each cause, and ``States`` one for each
            move that occurs.
        by: The groups. They may change during follow-up, as a band of age does.
        per: The person-time that a rate is for, such as 1,000 years.
        subject: Identifies the person behind start-stop rows.
        cluster: Subjects that may depend on each other.
        weights: Sampling weights. Events and person-time are then weighted sums.
        reference: A population's rates, **per** ``per``, in the column ``rate``. Its other columns
            are columns of the data, such as sex, band and period, and with several causes
            ``cause``. The estimate is then the standardised incidence ratio: the events over those
            ``expected`` at these rates.
        standard: A standard population, in the column ``weight``, keyed in the same way. The
            estimate is then the directly standardised rate, with Fay and Feuer's limits.
        missing: Whether rows with missing values are dropped with a warning, or refused.
    """
    failures, roles = _by_state(outcome, Roles.of(locals()))
    frame, per = Frame.open(data), number("per", per)
    if reference is not None and standard is not None:
        raise InputError("Give reference= or standard=, but not both.")
    cause, population = failures.cause if isinstance(failures, Competing) else None, None
    if reference is not None:
        population = Population.read("reference", reference, frame, cause)
    elif standard is not None:
        population = Population.read("standard", standard, frame)
    used = [*roles.used, population.keys if population else None]
    table, counts = read_sample(
        frame, [failures], used=used, identifiers=roles.ids, missing=missing
    )
    if isinstance(failures, Surv):
        causes = Causes.single(read_outcome(table, failures, repeats=subject is not None))
    else:
        causes = Causes.read(table, failures)
    options, clusters = Options.read(table, roles), table.clusters(cluster)
    if subject is not None or clusters:
        units = Units.read(table, causes.followed, table.labels_if(subject), clusters)
        options = replace(options, units=units.core, cluster=clusters)
    cells = population and population.matched(
        table, causes.labels if reference is not None else None
    )
    adjustment = (cells, None) if reference is not None else (None, cells)
    model = _core.RateFit.fit(causes.ranked(), options, per, *adjustment)
    groups, moves = options.by and options.by.without_rows(), None
    if isinstance(outcome, States) and groups:
        state = np.unique(groups.levels[-1].to_list(), return_inverse=True)[1]
        events = model.sums()["events"].reshape(groups.count, -1) > 0
        moves = np.array([events[state == each].any(axis=0) for each in state])
    return Rates(
        _model=model,
        _by=groups,
        _causes=None if cause is None else causes.labels,
        _moves=moves,
        _counts=counts,
        _per=per,
        _role=population.role if population else "",
        _notes=announce(model.notices()),
    )
