use crate::assumptions::{Enrolled, Units};
use crate::common::*;
use crate::data::{Column, Groups, Outcome};

/// How failures at the same time enter the partial likelihood.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ties {
    /// Each of them sees the whole risk set, as in the papers.
    #[default]
    Breslow,
    /// They leave the risk set in equal shares.
    Efron,
}

type TimeFunction<'a> = Arc<dyn Fn(&[Vec<f64>]) -> Result<Vec<f64>> + Send + Sync + 'a>;

/// The term `column × function(t)`, or `column × function(t1, t2)` in a double-failure part.
///
/// The function is called during the fit only, at the failure times.
#[derive(Clone)]
pub struct Varying<'a> {
    pub(crate) name: String,
    pub(crate) column: Column<'a>,
    pub(crate) axes: usize,
    pub(crate) function: TimeFunction<'a>,
    pub(crate) part: Option<String>,
}

impl<'a> Varying<'a> {
    /// A term for the parts with `N` time axes, such as `|[t]| t.ln()` or `|[t1, t2]| t2 - t1`.
    pub fn new<const N: usize>(
        name: &str,
        column: impl Into<Column<'a>>,
        function: impl Fn([f64; N]) -> f64 + Send + Sync + 'a,
    ) -> Self {
        Self::vectorised(name, column, N, move |times| {
            let at = |point| function(std::array::from_fn(|axis| times[axis][point]));
            Ok((0..times[0].len()).map(at).collect())
        })
    }

    /// A term whose function takes all failure times at once, as one vector for each axis.
    pub fn vectorised(
        name: &str,
        column: impl Into<Column<'a>>,
        axes: usize,
        function: impl Fn(&[Vec<f64>]) -> Result<Vec<f64>> + Send + Sync + 'a,
    ) -> Self {
        let (name, column) = (name.to_owned(), column.into());
        Self { name, column, axes, function: Arc::new(function), part: None }
    }

    /// Confines the term to one part, in place of all the parts with its number of axes.
    #[must_use]
    pub fn in_part(self, part: &str) -> Self {
        Self { part: Some(part.to_owned()), ..self }
    }

    pub(crate) fn applies_to(&self, part: &str, axes: usize) -> bool {
        self.axes == axes && self.part.as_ref().is_none_or(|wanted| wanted == part)
    }
}

/// What a proportional hazards model takes beyond its outcomes and covariates.
#[derive(Clone, Default)]
pub struct Options<'a> {
    pub(crate) strata: Option<Groups>,
    pub(crate) cluster: Option<Groups>,
    pub(crate) subject: Option<Groups>,
    units: Option<Arc<Units>>,
    /// Whether `cluster` already holds the clusters that the errors take.
    settled: bool,
    pub(crate) weights: Option<Column<'a>>,
    pub(crate) offset: Option<Column<'a>>,
    pub(crate) varying: Vec<Varying<'a>>,
    pub(crate) ties: Ties,
    pub(crate) enrolled: Option<Enrolled>,
    /// Whether a history has vouched for any rows that repeat an event.
    pub(crate) repeats: bool,
    pub(crate) may_be_empty: bool,
}

impl<'a> Options<'a> {
    /// One stratum, independent rows, equal weights and Breslow ties.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(fields strata, subject, cluster, units, weights, offset, enrolled);

    /// Reads the subjects and the clusters, unless they were read already, and leaves the clusters in
    /// their place. With `once`, no subject may go on after a failure.
    pub(crate) fn settle(&mut self, outcome: &Outcome, once: bool) -> Result<Arc<Units>> {
        let strata = self.strata.clone();
        let units = self.settle_by(|subject, cluster| {
            Units::new(outcome, subject, cluster)?.in_strata(strata.as_ref())
        })?;
        units.check(outcome, once).map(|()| units)
    }

    /// The same for a model of the dependence within clusters, whose members the subjects are.
    pub(crate) fn settle_members(
        &mut self,
        outcome: &Outcome,
        once: bool,
    ) -> Result<(Arc<Units>, Groups)> {
        let lacking = || Error::Invalid("a model of dependence needs clusters".into());
        let units = self.settle_by(|subject, cluster| {
            Units::of_members(outcome, subject, cluster.ok_or_else(lacking)?)
        })?;
        let cluster = units.cluster.clone().ok_or_else(lacking)?;
        units.check(outcome, once).map(|()| (units, cluster))
    }

    /// For a part that no builder has looked at: its subjects, or any matched sets, are the clusters.
    pub(crate) fn settle_plainly(&mut self, outcomes: &[&Outcome]) -> Result<()> {
        match outcomes {
            _ if self.settled => Ok(()),
            [outcome] => self.settle(outcome, false).map(drop),
            _ => {
                let strata = self.strata.clone();
                let read = |ids, cluster| Units::of_rows(ids, cluster).in_strata(strata.as_ref());
                self.settle_by(read).map(drop)
            }
        }
    }

    fn settle_by(
        &mut self,
        read: impl FnOnce(Option<Groups>, Option<Groups>) -> Result<Units>,
    ) -> Result<Arc<Units>> {
        let (subject, cluster) = (self.subject.take(), self.cluster.take());
        let units = self.units.take().map_or_else(|| read(subject, cluster).map(Arc::new), Ok)?;
        (self.cluster, self.settled) = (units.cluster.clone(), true);
        Ok(units)
    }

    /// For rows whose clusters are known to be these.
    pub(crate) fn within(cluster: Option<Groups>) -> Self {
        Self { cluster, settled: true, ..Self::default() }
    }

    /// The weights of some rows, if there are weights.
    pub(crate) fn weights_of(&self, rows: &[u32]) -> Option<Array1<f64>> {
        self.weights.as_ref().map(|all| rows.iter().map(|&row| all[row as usize]).collect())
    }

    /// Those of some rows, which may repeat, once they are settled.
    pub(crate) fn take(&self, rows: &[u32]) -> Self {
        let column =
            |all: &Column| Array1::from_iter(rows.iter().map(|&row| all[row as usize])).into();
        let term = |term: &Varying<'a>| Varying { column: column(&term.column), ..term.clone() };
        Self {
            strata: self.strata.as_ref().map(|all| all.take(rows)),
            weights: self.weights.as_ref().map(column),
            offset: self.offset.as_ref().map(column),
            varying: self.varying.iter().map(term).collect(),
            ties: self.ties,
            ..Self::within(self.cluster.as_ref().map(|all| all.take(rows)))
        }
    }

    /// Adds a term that changes with time.
    #[must_use]
    pub fn varying(mut self, term: Varying<'a>) -> Self {
        self.varying.push(term);
        self
    }

    /// Lets a part with no terms have no failures. Its hazard is then zero.
    #[must_use]
    pub fn may_be_empty(self) -> Self {
        Self { may_be_empty: true, ..self }
    }

    /// The treatment of tied failures.
    #[must_use]
    pub fn ties(self, ties: Ties) -> Self {
        Self { ties, ..self }
    }
}
