//! The parts of a model with double failures: their sides, their causes and their rows.
//!
//! [`JointCox`](super::JointCox) and [`PairwiseCox`](super::PairwiseCox) make a plan and fit it. Make
//! one yourself to give each part columns that are computed from its own rows.

mod joint;
mod pairs;

use super::hazard::varying_of;
use super::layout::Role;
use super::{Hazard, HazardModel, Layout, Options, Ties, Varying};
use crate::assumptions::{Enrolled, Units};
use crate::common::*;
use crate::data::{Causes, Covariates, Groups, Outcome, check_weights};
use crate::notices::Notice;
pub use joint::joint_parts;

/// One outcome of a [`Plan`], with the table of rows that it is read from.
#[derive(Clone)]
pub struct Member<'a> {
    name: String,
    causes: Causes,
    options: Options<'a>,
}

impl<'a> Member<'a> {
    /// From an [`Outcome`], or from [`Causes`].
    pub fn new(name: &str, outcome: impl Into<Causes>) -> Self {
        Self { name: name.to_owned(), causes: outcome.into(), options: Options::new() }
    }

    setters!(subject, cluster, strata, weights, enrolled, options);
}

/// A member's checked rows.
struct Table {
    causes: Causes,
    units: Arc<Units>,
    strata: Option<Groups>,
    weights: Option<Array1<f64>>,
    enrolled: Option<Enrolled>,
}

impl Table {
    fn new(member: Member, units: Arc<Units>) -> Result<Self> {
        let Member { name, causes, options } = member;
        require(options.ties == Ties::Breslow, "a joint model takes Breslow ties only")?;
        require(options.offset.is_none(), "a joint model takes no offset")?;
        let plain = causes.names().iter().chain([&name]).all(|name| !name.contains(':'));
        require(plain, "outcomes and causes need names without colons")?;
        let rows = causes.outcome.rows();
        check_weights(options.weights.as_ref().map(|weights| weights.view()), rows)?;
        for (what, groups) in [("strata", &options.strata), ("cluster", &units.cluster)] {
            groups.iter().try_for_each(|groups| check_length(what, rows, groups.codes.len()))?;
        }
        let weights = options.weights.map(|weights| weights.into_owned());
        Ok(Self { causes, units, strata: options.strata, weights, enrolled: options.enrolled })
    }

    fn entered_together(&self) -> bool {
        self.enrolled == Some(Enrolled::Together) && self.units.enter_late(&self.causes.outcome)
    }

    fn has_causes(&self) -> bool {
        self.causes.names() != [""]
    }

    /// What a side is called in the name of a part.
    fn side_name(&self, name: &str, cause: usize) -> String {
        let cause = &self.causes.names()[cause];
        if self.has_causes() { format!("{name}={cause}") } else { name.to_owned() }
    }

    fn fails(&self, row: u32, cause: usize) -> bool {
        self.causes.outcome.event[row as usize] && self.causes.codes[row as usize] as usize == cause
    }
}

/// One part of a [`Plan`]. It has a *side* for each of its outcomes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PlannedPart {
    /// Like `"first"`, `"first:second"` or `"first=1:second=2"`.
    pub name: String,
    /// That name without its causes.
    pub whole: String,
    /// By side, the position of its member.
    pub members: Vec<usize>,
    /// By side, the position of its cause.
    pub causes: Vec<usize>,
    /// By side, the member's row behind each row of the part. Empty if they are the same rows.
    pub rows: Vec<Arc<Vec<u32>>>,
    /// By row of the part.
    pub strata: Option<Groups>,
    /// Whether one side never has its cause, as a sex may not. The part then takes no terms.
    pub absent: bool,
    /// Whether it may have no failures, if it has no terms.
    pub may_be_empty: bool,
}

impl PlannedPart {
    /// One row of the part in each of its strata.
    pub fn examples(&self) -> Vec<u32> {
        self.strata.as_ref().map_or_else(Vec::new, Groups::some_rows)
    }

    /// The mean over the sides of a column by row of the members.
    pub(super) fn mean(&self, value: &(dyn Fn(usize) -> f64 + Sync)) -> Array1<f64> {
        let sum = |k: usize| self.rows.iter().map(|rows| value(rows[k] as usize)).sum::<f64>();
        tabulate(self.rows[0].len(), |k| sum(k) / self.rows.len() as f64).into()
    }
}

/// The parts of a joint or a pairwise model, ready for their terms.
pub struct Plan {
    tables: Vec<Table>,
    parts: Vec<PlannedPart>,
    layout: Layout,
    notices: Vec<Notice>,
    /// By part, where its rows hold some failures twice.
    failures: Vec<usize>,
    /// In a pairwise model, each row's type.
    types: Option<Groups>,
}

impl Plan {
    fn new(tables: Vec<Table>, notices: Vec<Notice>) -> Self {
        let layout = Layout::default();
        Self { tables, parts: Vec::new(), layout, notices, failures: Vec::new(), types: None }
    }

    /// Adds a part that serves its causes for each of some lists of outcomes or types.
    fn add(&mut self, part: PlannedPart, serves: impl IntoIterator<Item = Vec<usize>>) {
        let role = |members| Role { part: self.parts.len(), members, causes: part.causes.clone() };
        self.layout.roles.extend(serves.into_iter().map(role));
        self.parts.push(part);
    }

    /// The combinations of the sides' strata in some rows of theirs.
    fn strata_of(&self, members: &[usize], rows: &[Arc<Vec<u32>>]) -> Option<Groups> {
        let strata = members.iter().map(|&member| self.tables[member].strata.as_ref());
        let sides = strata.zip(rows).filter_map(|(strata, rows)| Some(strata?.take(rows)));
        let all = Groups::or_single(None, "", rows[0].len()).ok();
        sides.fold(None, |so_far, side| Some(so_far.as_ref().or(all.as_ref())?.crossed(&side)))
    }

    /// The parts, in the order of the model's.
    pub fn parts(&self) -> &[PlannedPart] {
        &self.parts
    }

    /// Each member's subjects and clusters, as they were understood.
    pub fn units(&self) -> Vec<&Arc<Units>> {
        self.tables.iter().map(|table| &table.units).collect()
    }

    /// A part's outcome on each side.
    fn outcomes(&self, part: &PlannedPart) -> Result<Vec<Cow<'_, Outcome>>> {
        let side = |side: usize| {
            let table = &self.tables[part.members[side]];
            let outcome = match table.has_causes() {
                true => Cow::Owned(table.causes.of(part.causes[side])?),
                false => Cow::Borrowed(&table.causes.outcome),
            };
            let Some(rows) = part.rows.get(side) else { return Ok(outcome) };
            outcome.select(rows).map(Cow::Owned)
        };
        checkpoint()?;
        (0..part.members.len()).map(side).collect()
    }

    /// By row of a part: whether it fails on all sides, and whether it takes part.
    ///
    /// # Errors
    /// If there is no such part.
    pub fn status(&self, part: usize) -> Result<[Vec<bool>; 2]> {
        require(part < self.parts.len(), "there is no such part")?;
        let outcomes = self.outcomes(&self.parts[part])?;
        let weights = self.options(&self.parts[part]).weights;
        let rows = 0..outcomes[0].rows();
        let takes_part = |row: usize| {
            outcomes.iter().all(|side| side.exit[row] > 0)
                && weights.as_ref().is_none_or(|weights| weights[row] > 0.0)
        };
        let fails = |row: usize| outcomes.iter().all(|side| side.event[row]);
        Ok([rows.clone().map(fails).collect(), rows.map(takes_part).collect()])
    }

    /// A row has the cluster and the weight of its first side.
    fn options(&self, part: &PlannedPart) -> Options<'_> {
        let (table, rows) = (&self.tables[part.members[0]], part.rows.first());
        let chosen = |all: &Groups| rows.map_or_else(|| all.clone(), |rows| all.take(rows));
        let mut options = Options::within(table.units.cluster.as_ref().map(chosen));
        options.weights = table.weights.as_ref().map(|all| match rows {
            Some(rows) => Array1::from_iter(rows.iter().map(|&row| all[row as usize])).into(),
            None => all.view().into(),
        });
        (options.strata, options.may_be_empty) = (part.strata.clone(), part.may_be_empty);
        options
    }

    /// A part's covariates, as the mean over its sides of those `given` by row of the one table.
    pub(super) fn averaged<'c>(&self, k: usize, given: &'c Covariates) -> Result<Covariates<'c>> {
        let (part, mut means) = (&self.parts[k], Covariates::none());
        if part.rows.is_empty() {
            return Ok(given.into());
        }
        given.check_lengths(self.tables[0].causes.outcome.rows())?;
        for (name, value) in given.terms().into_iter().filter(|_| !part.absent) {
            means = means.with(name, part.mean(&*value));
        }
        Ok(Covariates { droppable: given.droppable.clone(), ..means })
    }

    /// Each part's name and number of sides.
    fn shapes(&self) -> impl Iterator<Item = (&str, usize)> + Clone {
        self.parts.iter().map(|part| (&*part.name, part.members.len()))
    }

    /// The same for terms that vary with time, each of which becomes one for each part that it suits.
    pub(super) fn averaged_varying<'v>(&self, terms: &[Varying<'v>]) -> Result<Vec<Varying<'v>>> {
        let (mut found, rows) = (Vec::new(), self.tables[0].causes.outcome.rows());
        let by_part = varying_of(terms, self.shapes())?;
        for (part, terms) in self.parts.iter().zip(by_part).filter(|(part, _)| !part.absent) {
            for mut term in terms {
                check_length("a varying term's column", rows, term.column.len())?;
                if !part.rows.is_empty() {
                    term.column = part.mean(&|row| term.column[row]).into();
                }
                found.push(term.in_part(&part.name));
            }
        }
        Ok(found)
    }

    /// Calls the parts that have the name `old` by a `new` one.
    pub(super) fn rename(&mut self, old: &str, new: &str) {
        let named = self.parts.iter_mut().filter(|part| part.name == old);
        named.for_each(|part| part.name = new.to_owned());
    }

    /// Fits the parts, each with its `covariates`. Those and the `varying` terms are by row of the
    /// part.
    ///
    /// # Errors
    /// As [`HazardModel::fit`], and if a varying term suits no part.
    pub fn fit(&self, covariates: Vec<Covariates>, varying: &[Varying]) -> Result<HazardModel> {
        check_length("the list of each part's covariates", self.parts.len(), covariates.len())?;
        let outcomes = self.parts.iter().map(|k| self.outcomes(k)).collect::<Result<Vec<_>>>()?;
        let varying = varying_of(varying, self.shapes())?;
        let mut hazards = Vec::new();
        for (k, (covariates, varying)) in covariates.into_iter().zip(varying).enumerate() {
            let sides = Vec::from_iter(outcomes[k].iter().map(|side| &**side));
            let mut options = self.options(&self.parts[k]);
            options.varying = varying;
            hazards.push(Hazard::new(&self.parts[k].name, &sides, covariates, options));
        }
        let together = self.tables.iter().any(Table::entered_together);
        let notices = self.notices.iter().cloned().chain(together.then(Enrolled::margins_notice));
        let mut model = HazardModel::fit(hazards)?.with_notices(notices.collect(), "finer times");
        model.findings.is_together = together;
        (model.layout, model.findings.failures) = (self.layout.clone(), self.failures.clone());
        self.types.iter().try_for_each(|types| self.add_pair_margins(&mut model, types))?;
        Ok(model)
    }
}

/// Every choice of one position below each of some counts, the last fastest.
fn choices(counts: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
    let extend = |all: Vec<Vec<usize>>, count| {
        all.iter().flat_map(|head| (0..count).map(|k| [&head[..], &[k]].concat())).collect()
    };
    counts.fold(vec![Vec::new()], extend)
}
