//! Some groups of a [`JointSurvival`], as a source of surfaces.

use super::pairs::{self, Pairs};
use super::repaired::Confined;
use super::{Design, JointSurvival, Sample};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{
    Behind, Curves, Family, Followed, Nature, Quantity, Scope, Source, Surface, Unseen,
};
use crate::data::{Lattice, at_risk};
use crate::influence::{Mode, Tracked};

/// Refuses a choice of groups unless it is some of the first `count`.
pub(super) fn check_groups(groups: &[usize], count: usize) -> Result<()> {
    let known = !groups.is_empty() && groups.iter().all(|&group| group < count);
    require(known, "choose one or more groups of the estimate")
}

/// The number of rows at risk at each point, group by group.
pub(super) fn count_at_risk(groups: &[Followed], at: ArrayView2<f64>) -> Result<Vec<usize>> {
    Lattice::check(at, groups[0].outcomes.len(), groups.len())?;
    let counts = groups.iter().in_parallel(|Followed { outcomes, rows }| {
        Lattice::at_points(at, |lattice| Ok(at_risk(outcomes, rows.clone(), lattice)))
    })?;
    Ok(counts.into_iter().flatten().map(|count| count as usize).collect())
}

/// Some outcomes in some groups of a [`JointSurvival`], as a [`Source`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupSurfaces<M = Arc<JointSurvival>> {
    data: M,
    outcomes: Vec<usize>,
    groups: Vec<usize>,
}

/// Every group's surface of all the outcomes.
impl Curves for JointSurvival {
    fn source(&self) -> impl Source {
        let outcomes = (0..self.outcomes.len()).collect();
        GroupSurfaces { data: self, outcomes, groups: (0..self.groups()).collect() }
    }
}

impl<M: Borrow<JointSurvival>> GroupSurfaces<M> {
    /// `data` may be a reference or an owner. Outcomes and groups are given by position.
    ///
    /// # Errors
    /// If either list is empty or holds an unknown position, or an outcome is repeated.
    pub fn new(data: M, outcomes: Vec<usize>, groups: Vec<usize>) -> Result<Self> {
        let all = data.borrow();
        let distinct = |(k, outcome): (usize, &usize)| {
            *outcome < all.outcomes.len() && !outcomes[..k].contains(outcome)
        };
        let known = !outcomes.is_empty() && outcomes.iter().enumerate().all(distinct);
        require(known, "choose one or more distinct outcomes of the estimate")?;
        check_groups(&groups, all.groups())?;
        Ok(Self { data, outcomes, groups })
    }

    /// The chosen outcomes in each of the chosen groups.
    fn followed(&self) -> Vec<Followed<'_>> {
        let data = self.data.borrow();
        let outcomes = || self.outcomes.iter().map(|&k| &data.outcomes[k]).collect();
        let of_group = |&k: &usize| Followed { outcomes: outcomes(), rows: data.rows_of(k) };
        self.groups.iter().map(of_group).collect()
    }

    /// The number of rows at risk at each point, group by group.
    ///
    /// # Errors
    /// If the points are invalid or too many.
    pub fn at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        count_at_risk(&self.followed(), at)
    }
}

impl<M: Borrow<JointSurvival> + Sync> Source for GroupSurfaces<M> {
    fn surfaces(&self) -> usize {
        self.groups.len()
    }

    fn axes(&self) -> usize {
        self.outcomes.len()
    }

    fn clusters(&self) -> usize {
        self.data.borrow().cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        self.at_risk(at)
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        let data = self.data.borrow();
        Ok(self.groups.iter().map(|&group| data.cluster.among(data.rows_of(group), most)).collect())
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        require(self.axes() == 1, "failure times are listed for one outcome")?;
        let data = self.data.borrow();
        let outcome = &data.outcomes[self.outcomes[0]];
        let groups = surface.map_or(Some(&self.groups[..]), |k| self.groups.get(k..=k));
        let rows = groups.into_iter().flatten().flat_map(|&group| data.rows_of(group));
        let times = rows.filter(|&row| outcome.event[row]).map(|row| outcome.time(row));
        Ok(Lattice::new(vec![times.collect()]).axes.remove(0))
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        let data = self.data.borrow();
        let design = data.design.as_ref().filter(|_| data.outcomes[0].entry.is_some());
        let of_group =
            |group| design.and_then(|all| Pairs::new(data, all, group, start).thin_stretch());
        let found =
            self.groups.chunks(1).in_parallel(|group| Ok(of_group(group)))?.into_iter().flatten();
        Ok(vec![found.min_by(|a, b| a.from.total_cmp(&b.from)); self.axes()])
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let design = self.data.borrow().design.as_ref();
        let has = |row| design.is_none_or(|all| self.outcomes.iter().all(|&k| all.chosen[k][row]));
        let count = |group: &Followed| {
            if chosen { group.failures(at, &has) } else { group.single_failures(at) }
        };
        let orders = design.filter(|_| self.axes() == 2).map_or(1, Design::orders);
        let counts = self.followed().iter().in_parallel(count)?;
        Ok(counts.iter().flatten().map(|count| count.div_ceil(orders)).collect())
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let data = self.data.borrow();
        let Some(design) = &data.design else { return Ok(Unseen::default()) };
        let column = |member| self.outcomes.iter().position(|&k| k == member).unwrap_or(0);
        let points = at.select(Axis(1), &[column(0), column(1)]);
        let member = match scope.quantity {
            _ if self.axes() == 1 => Some(self.outcomes[0]),
            Quantity::FirstIncidence => Some(self.outcomes[0]),
            Quantity::SecondIncidence => Some(self.outcomes[1]),
            _ => None,
        };
        let of_group = |&group| pairs::unseen(data, design, (group, member), scope, points.view());
        let each = self.groups.iter().in_parallel(of_group)?;
        Ok(Unseen::concat(&each, at.nrows()))
    }

    fn nature(&self) -> Nature {
        let data = self.data.borrow();
        let (behind, takes_start) = (Behind::of_groups(data.groups()), data.design.is_some());
        Nature { behind, takes_start, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        let data = self.data.borrow();
        let mut weights = match data.design {
            Some(_) => mode.weights(data.cluster.count())?,
            None => scope.refuse_start().and(mode.row_weights(&data.weights, &data.cluster))?,
        };
        if let Some(repair) = &data.repair {
            weights = repair.masses(&weights, &data.starts)?;
        }
        let (outcomes, groups) = (&self.outcomes, &self.groups);
        Ok(Box::new(Weighted { data, outcomes, groups, scope: scope.clone(), weights }))
    }
}

struct Weighted<'a> {
    data: &'a JointSurvival,
    outcomes: &'a [usize],
    groups: &'a [usize],
    scope: Scope,
    /// By row, or for a joint incidence by cluster.
    weights: Tracked<'a>,
}

impl<'a> Family<'a> for Weighted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let JointSurvival { method, outcomes, design, repair, .. } = self.data;
        let rows = self.data.rows_of(self.groups[index]);
        let by_row =
            [40, 130, 600][self.outcomes.len() - 1] * (1 + usize::from(self.weights.is_tracked()));
        memory::require_on_each_thread("the surface", (by_row * rows.len()) as f64)?;
        if let Some(design) = design {
            let (group, weights) = (self.groups[index], &self.weights);
            return pairs::surface(self.data, design, group, self.outcomes, weights, &self.scope);
        }
        let all = repair.as_ref().map_or(&outcomes[..], |repair| &repair.outcomes);
        let outcomes = self.outcomes.iter().map(|&k| &all[k]).collect();
        let mut sample = Sample::new(*method, outcomes, rows, &self.weights);
        sample.approximation = self.scope.approximation.clone();
        let Some(repair) = repair else { return Ok(Box::new(sample)) };
        let ends = self.outcomes.iter().map(|&k| repair.ends[self.groups[index]][k]).collect();
        Ok(Box::new(Confined { inner: sample, ends }))
    }

    fn units(&self, index: usize) -> usize {
        self.data.cluster.among(self.data.rows_of(self.groups[index]), usize::MAX)
    }
}
