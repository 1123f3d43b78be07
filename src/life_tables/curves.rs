//! The curves of a life table, and their variances at every time.

use super::{Exits, LifeTable, Rows};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{
    Absent, Behind, Curves, Family, Followed, Nature, Quantity, Scope, Source, Surface, Unseen,
};
use crate::data::{Event, Groups, Lattice, at_risk, count_through};
use crate::influence::running::Exposed;
use crate::influence::{Mode, Tracked};
use crate::states::counting::{failing, hazard};
use crate::states::{Chain, Flows, Observed};

/// Some groups of a [`LifeTable`], as a [`Source`].
///
/// It gives [`Quantity::Survival`] and [`Quantity::RestrictedMean`], which are of all causes, and
/// [`Quantity::Incidence`], [`Quantity::TimeLost`] and [`Quantity::CumulativeHazard`] of one. A
/// table of [recurrences](crate::recurrent::MeanFunction::table) has no causes to choose from. It
/// gives [`Quantity::Mean`], [`Quantity::MeanArea`] and [`Quantity::RateWhileAlive`], and its
/// survival is from death.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LifeCurves<M = Arc<LifeTable>> {
    table: M,
    groups: Vec<usize>,
    event: Event,
}

impl<M: Borrow<LifeTable>> LifeCurves<M> {
    /// `table` may be a reference or an owner. With no `cause`, any failure counts.
    ///
    /// # Errors
    /// If no group is chosen, or the table has no such group or cause.
    pub fn new(table: M, groups: Vec<usize>, cause: Option<usize>) -> Result<Self> {
        let all = table.borrow();
        let known = groups.iter().all(|&group| group < all.groups.len());
        require(known && !groups.is_empty(), "choose one or more groups of the table")?;
        Ok(Self { event: all.event(cause)?, table, groups })
    }

    fn chosen(&self) -> impl Iterator<Item = &Rows> {
        self.groups.iter().map(|&group| &self.table.borrow().groups[group])
    }

    /// For each group, the distinct times at which a subject is censored.
    pub fn censoring_times(&self) -> Vec<Vec<f64>> {
        let mut times: Vec<_> = self.exits().into_iter().map(|group| group.censorings).collect();
        times.iter_mut().for_each(Vec::dedup);
        times
    }

    /// For each group, when its subjects fail and are censored.
    pub fn exits(&self) -> Vec<Exits> {
        self.chosen().map(|group| group.exits(self.event)).collect()
    }
}

/// Every group's curves, of any failure or of the recurrences.
impl Curves for LifeTable {
    fn source(&self) -> impl Source {
        let recurrent = self.states().has_recurrences();
        let event = if recurrent { Event::Recurrence } else { Event::Leaving };
        LifeCurves { table: self, groups: (0..self.groups.len()).collect(), event }
    }
}

impl LifeTable {
    /// Every group's curves of one cause.
    ///
    /// # Errors
    /// If there is no cause of that name.
    pub fn cause(&self, name: &str) -> Result<LifeCurves<&Self>> {
        let position = self.states().names()[1..].iter().position(|known| known == name);
        LifeCurves::new(self, (0..self.groups.len()).collect(), position.or(Some(usize::MAX)))
    }
}

impl Rows {
    fn followed(&self) -> Followed<'_> {
        Followed { outcomes: vec![&self.sets.outcomes[0]], rows: 0..self.sets.rows() }
    }
}

impl<M: Borrow<LifeTable> + Sync> Source for LifeCurves<M> {
    fn surfaces(&self) -> usize {
        self.groups.len()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.table.borrow().groups[0].cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.groups.len())?;
        let mut counts = Vec::new();
        for group in self.chosen() {
            let Followed { outcomes, rows } = group.followed();
            let count = |lattice: &Lattice| Ok(at_risk(&outcomes, rows.clone(), lattice));
            counts.extend(Lattice::at_points(at, count)?.into_iter().map(|count| count as usize));
        }
        Ok(counts)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        let after = start.unwrap_or(0.0).max(self.table.borrow().start.unwrap_or(0.0));
        let thin = |rows: &Rows| rows.sets.outcomes[0].thin_stretch(0..rows.sets.rows(), after);
        Ok(vec![self.chosen().filter_map(thin).min_by(|a, b| a.from.total_cmp(&b.from))])
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        Ok(self.chosen().map(|group| group.cluster.among(0..group.sets.rows(), most)).collect())
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        let chosen = self.chosen().enumerate().filter(|each| surface.is_none_or(|k| k == each.0));
        let times = chosen.flat_map(|(_, group @ Rows { sets, states, .. })| {
            let counted = move |row| !states.has_recurrences() || group.has(row, Event::Recurrence);
            let steps = move |&point: &usize| sets.failures_at(point).any(|(_, row)| counted(row));
            (0..sets.points()).filter(steps).map(|point| sets.time(point, 0))
        });
        Ok(Lattice::new(vec![times.collect()]).axes.remove(0))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let start = self.table.borrow().start.unwrap_or(0.0);
        let spans = self.chosen().map(|rows| rows.sets.outcomes[0].follow_up(0..rows.sets.rows()));
        Ok(spans.map(|(first, last)| (if first < start { start } else { first }, last)).collect())
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let of_group = |group: &Rows| {
            group.followed().failures(at, &|row| !chosen || group.has(row, self.event))
        };
        Ok(self.chosen().map(of_group).collect::<Result<Vec<_>>>()?.concat())
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let (start, times) = (scope.start.or(self.table.borrow().start), at.column(0).to_vec());
        let each = Vec::from_iter(self.chosen().map(|rows| rows.followed().unseen(start, &times)));
        Ok(Unseen::concat(&each, at.nrows()))
    }

    fn nature(&self) -> Nature {
        let behind = Behind::of_groups(self.table.borrow().groups.len());
        Nature { takes_start: true, behind, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        let start = self.table.borrow().start;
        let later = scope.start.zip(start).is_none_or(|(asked, fitted)| asked >= fitted);
        require(later, "a curve cannot start before its table does")?;
        let scope = Scope { start: scope.start.or(start), ..scope.clone() };
        let clusters = mode.weights(self.clusters())?;
        let groups = self.chosen().map(|rows| (rows, OnceLock::new())).collect();
        // Survival does not tell the causes apart.
        let any_cause = scope.quantity == Quantity::Survival && self.event != Event::Recurrence;
        let event = if any_cause { Event::Leaving } else { self.event };
        let flows = Flows::new(self.table.borrow().states(), event);
        Ok(Box::new(Weighted { groups, clusters, flows, scope }))
    }
}

/// One group's counts under one weighting of the clusters.
struct Counts<'a> {
    at_risk: Tracked<'a>,
    chain: Chain<'a>,
    /// The points before the start.
    skipped: usize,
}

/// Some groups under one weighting of the clusters.
struct Weighted<'a> {
    groups: Vec<(&'a Rows, OnceLock<Counts<'a>>)>,
    clusters: Tracked<'a>,
    flows: Flows,
    scope: Scope,
}

impl<'a> Weighted<'a> {
    fn flow_of(&self, rows: &Rows, row: usize) -> usize {
        self.flows.of_transition[rows.transitions[row] as usize]
    }

    fn count(&self, rows: &'a Rows) -> Counts<'a> {
        let sets = &rows.sets;
        let weights = self.clusters.take(rows.cluster.codes.clone()).scaled(rows.weights.clone());
        let mut times: Vec<f64> = (0..sets.points()).map(|point| sets.time(point, 0)).collect();
        let skipped = self.scope.start.map_or(0, |start| count_through(&times, start));
        let at_risk = weights.at_risk(&sets.sweeps, sets.points());
        let of_flow = |flow: usize| {
            let failing = failing(sets, &weights, |row| self.flow_of(rows, row) == flow);
            // Several recurrences at one time may make a rate above one.
            let leaves = self.flows.list[flow].leaves();
            let share =
                if leaves { hazard(&failing, &at_risk) } else { failing.share_of(&at_risk) };
            share.slice(skipped..sets.points())
        };
        // Nobody has a recurrence before the first entry, so that is no time alive either.
        let recurrent = rows.states.has_recurrences();
        let entered = if recurrent { sets.outcomes[0].follow_up(0..sets.rows()).0 } else { 0.0 };
        let chain = Chain {
            times: Arc::new(times.split_off(skipped)),
            flows: self.flows.list.clone(),
            hazards: (0..self.flows.list.len()).map(of_flow).collect(),
            first: Tracked::constant(vec![1.0]),
            held: Vec::new(),
            start: self.scope.start.unwrap_or(0.0).max(entered),
        };
        Counts { at_risk, chain, skipped }
    }

    fn counts(&self, index: usize) -> &Counts<'a> {
        let (rows, counts) = &self.groups[index];
        counts.get_or_init(|| self.count(rows))
    }

    /// The variance after each time.
    fn variances(&self, index: usize) -> Result<Vec<f64>> {
        let (rows, counts) = (self.groups[index].0, self.counts(index));
        // A small group's clusters are numbered afresh, so that the others add nothing to its work.
        let small = 20 * rows.sets.rows() < rows.cluster.count();
        let renumbered = small.then(|| Groups::new(&rows.cluster.codes));
        let cluster = renumbered.as_ref().unwrap_or(&rows.cluster);
        let code = |row: usize| cluster.codes[row] as usize;
        let observed = Observed {
            sets: &rows.sets,
            skipped: counts.skipped,
            at_risk: vec![counts.at_risk.values()],
            clusters: cluster.count(),
            exposed: &|row| Exposed { cluster: code(row), state: 0, risk: rows.weights[row] },
            flow_of: &|row| self.flow_of(rows, row),
            first: &[],
        };
        counts.chain.variances(self.scope.quantity, &observed)
    }
}

impl<'a> Family<'a> for Weighted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let is_drawn = |&cluster: &u32| self.clusters.values()[cluster as usize] > 0.0;
        Ok(match self.groups[index].0.cluster.codes.iter().any(is_drawn) {
            true => Box::new(self.counts(index).chain.clone()),
            false => Box::new(Absent),
        })
    }

    fn is_quick(&self) -> bool {
        use Quantity::{CumulativeHazard, Incidence, Mean, Survival};
        matches!(self.scope.quantity, Survival | CumulativeHazard | Incidence | Mean)
    }

    fn quick_variances(&self, index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let (quantity, surface) = (self.scope.quantity, self.surface(index)?);
        let values = Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?;
        let (variances, accrues) = (self.variances(index)?, quantity.at_origin() == 0.0);
        let both = |(&value, place): (&f64, u32)| match place.checked_sub(1) {
            _ if value.is_nan() || (accrues && value == 0.0) => (value, value),
            Some(k) => (quantity.within_range(value), variances[k as usize].clamp(0.0, f64::MAX)),
            None => (value, 0.0),
        };
        let places = self.counts(index).chain.places(&at.column(0).to_vec());
        Ok(values.values().iter().zip(places).map(both).collect())
    }

    fn units(&self, index: usize) -> usize {
        self.groups[index].0.cluster.occupied()
    }
}
