"""The API reference as plain Markdown, from the signatures and the docstrings."""

import inspect
import re
import textwrap

import cohazard as ch
from cohazard._curves.request import Inference, Multipliers
from cohazard._life_tables.ranks import RankOptions
from cohazard._regression import TableOptions

PAGES = {
    "Outcomes and options": "Surv Competing States Varying Path grid Bootstrap config",
    "Shared by results": "Regression table TableOptions PaperTable Inference Multipliers",
    "Dates and rates": "follow_up Events Study rates Rates",
    "Life tables": "kaplan_meier KaplanMeier cumulative_incidence CumulativeIncidence RankOptions",
    "Marginal models": "cox CoxFit aft AftFit",
    "Competing risks": "competing_cox CompetingCoxFit fine_gray FineGrayFit",
    "The disease map": "disease_map DiseaseMap",
    "Multi-state models": "multi_state MultiState multi_state_cox MultiStateCoxFit",
    "Joint hazards": "joint_cox JointCoxFit pairwise_cox PairwiseCoxFit",
    "Copulas and frailty": "copula_cox CopulaCoxFit frailty_cox FrailtyCoxFit",
    "Joint survival": "joint_survival JointSurvival lehmann LehmannFit pseudo_observations",
    "Twins": "to_pairs joint_incidence JointIncidence cause_cross_ratio CauseCrossRatio",
    "Recurrent events": "start_stop event_history mean_function MeanFunction recurrent_cox "
    "RecurrentCoxFit censoring_cox recurrent_aft RecurrentAftFit",
    "Data and errors": "datasets simulate errors",
}
OBJECTS = vars(ch) | {
    own.__name__: own for own in (Inference, Multipliers, RankOptions, TableOptions)
}
OPTIONS = ["by", "subject", "cluster", "strata", "weights", "offset", "ties", "varying"]
ESTIMATORS = {
    name
    for name, item in vars(ch).items()
    if inspect.isfunction(item) and "cluster" in inspect.signature(item).parameters
} - {"to_pairs"}
OF_OPTIONS = """
## Options by estimator

{}
A blank is a limit of the method, or an option that would mean nothing:

- The double failure hazards and Fine and Gray's model are defined with Breslow's ties. A rank fit
  needs no rule for ties.
- An offset in a joint model would say nothing of the pairs' hazards. The accelerated and Lehmann
  models take none.
- A full likelihood (`frailty_cox`), pseudo-observations (`lehmann`) and counts of pairings
  (`cause_cross_ratio`) take no sampling weights.
- `subject` goes with [delayed entry](input.md#limits). An estimate without covariates has `by`, and
  its `strata` are for its rank test alone.
"""
SECTION = re.compile(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", re.M)


def path_of(title):
    return title.lower().replace(" ", "-") + ".md"


def prose(item):
    """A docstring, with its arguments as a list."""

    def listed(section):
        return re.sub(r"^([\w*]+): ", r"- `\1`: ", textwrap.dedent(section[1]), flags=re.M)

    text = SECTION.sub(listed, inspect.getdoc(item) or "")
    return re.sub(r"^    (?=\S)", "  ", text, flags=re.M).replace("``", "`")


def call(name, function):
    """A signature without its types."""
    taken = [
        own.replace(annotation=own.empty)
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]
    # The formatter reads these pages too, and wants double quotes.
    signature = f"{name}{inspect.Signature(taken)}".replace("'", '"')
    line = textwrap.fill(signature, 92, subsequent_indent="    ")
    return f"```python\n{line}\n```"


def of_class(name, kind, page, described):
    """``described`` holds the page and the class under which each method already stands."""
    built = issubclass(kind, dict | Exception | ch.PaperTable) or hasattr(kind, "_report")
    blocks, elsewhere = [*([] if built else [call(name, kind)]), prose(kind)], {}
    for member in sorted(own for own in dir(kind) if not own.startswith("_")):
        owner = next(own for own in kind.__mro__ if member in vars(own))
        item = vars(owner)[member]
        if not owner.__module__.startswith("cohazard") or not (
            inspect.isfunction(item) or isinstance(item, property)
        ):
            continue
        if (home := described.setdefault(inspect.unwrap(item), (page, name))) != (page, name):
            elsewhere.setdefault(home, []).append(f"`{member}`")
            continue
        shown = [] if isinstance(item, property) else [call(member, item)]
        blocks += [f"### {name}.{member}", *shown, prose(item)]
    shared = [
        textwrap.fill(
            f"It also has {', '.join(own)}, as in [{home}]({path}#{home.lower()}).",
            100,
            break_on_hyphens=False,
            break_long_words=False,
        )
        for (path, home), own in elsewhere.items()
    ]
    return [*blocks[: 2 - built], *shared, *blocks[2 - built :]]


def entry(name, page, described):
    item = OBJECTS[name]
    if inspect.isclass(item):
        return of_class(name, item, page, described)
    if not inspect.ismodule(item):
        return [call(name, item), prose(item)]
    blocks = [prose(item)]
    for member in getattr(item, "__all__", [own for own in vars(item) if own[0] != "_"]):
        own = getattr(item, member)
        shown = (
            f"A kind of `{own.__base__.__name__}`." if inspect.isclass(own) else call(member, own)
        )
        blocks += [f"### {name}.{member}", shown, prose(own)]
    return blocks


def options_table():
    """Which estimator takes which of the shared arguments."""
    lines = [["Estimator", *(f"`{name}`" for name in OPTIONS)], ["---", *[":-:"] * len(OPTIONS)]]
    for name in " ".join(PAGES.values()).split():
        taken = inspect.signature(OBJECTS[name]).parameters if name in ESTIMATORS else None
        if taken:
            lines.append([f"`{name}`", *("✓" if option in taken else "" for option in OPTIONS)])
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def pages():
    """Each page's text, by its path within docs/."""
    found, described, rows = {}, {}, []
    for title, names in PAGES.items():
        blocks, path = [f"# {title}"], path_of(title)
        for name in names.split():
            blocks += [f"## {name}", *entry(name, path, described)]
        found[f"reference/{path}"] = "\n\n".join(filter(None, blocks)) + "\n"
        links = (f"[`{name}`](reference/{path}#{name.lower()})" for name in names.split())
        rows.append(f"| [{title}](reference/{path}) | {', '.join(links)} |\n")
    opening = (
        "# API reference\n\n`make docs` writes these pages from the docstrings. `cargo doc --open` "
        "shows the Rust crate's.\n\n| Page | Holds |\n|---|---|\n"
    )
    return {"reference.md": opening + "".join(rows) + OF_OPTIONS.format(options_table())} | found
