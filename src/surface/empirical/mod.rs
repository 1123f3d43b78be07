//! Nonparametric estimators of a joint survival function: section 5 of Prentice and Kalbfleisch,
//! and section 3.4 of Prentice and Zhao.

mod builder;
mod coarse;
mod cube;
mod incidence;
mod jackknife;
mod leaving;
mod path;
mod repaired;
mod sample;
mod series;

use crate::common::*;
use crate::curves::{
    Approximation, Behind, Curves, Evaluation, Family, Followed, Nature, Quantity, Request, Scope,
    Source, Surface,
};
use crate::data::{Column, Groups, Lattice, Outcome, at_risk, check_weights, sort_by_code};
use crate::influence::{Mode, Tracked};
use crate::numeric::between;
pub use builder::Nonparametric;
use incidence::Chosen;
pub(crate) use jackknife::jackknife;
pub use jackknife::pseudo_observations;
pub use path::{PathSurfaces, PathSurvival};
use repaired::{Confined, Repair};
use sample::Sample;

/// An estimator of the joint survival function. All three have Kaplan-Meier margins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Dabrowska's product, for two or three outcomes. It is zero from the first cell of the
    /// grid that nobody is known to outlive.
    #[default]
    Dabrowska,
    /// The Volterra recursion on the empirical hazards, for two or three outcomes. It gains no
    /// joint mass where nobody is at risk.
    Volterra,
    /// Prentice and Cai's, for two outcomes. It is zero from the first cell with nobody at risk.
    PrenticeCai,
}

/// What [`JointSurvival`] takes beyond its outcomes.
#[derive(Debug, Clone, Default)]
pub struct SurvivalOptions<'a> {
    method: Method,
    by: Option<Groups>,
    cluster: Option<Groups>,
    weights: Option<Column<'a>>,
}

impl<'a> SurvivalOptions<'a> {
    /// One group of independent rows with equal weights.
    pub fn new(method: Method) -> Self {
        Self { method, ..Self::default() }
    }

    setters!(fields by, cluster, weights);
}

/// Ranked data from which joint survival is estimated at whatever points are asked.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JointSurvival {
    method: Method,
    /// Rows are in order of group.
    outcomes: Vec<Outcome>,
    starts: Vec<u32>,
    weights: Vec<f64>,
    cluster: Groups,
    chosen: Option<Chosen>,
    repair: Option<Repair>,
}

/// Refuses outcomes that the estimators without covariates cannot take.
pub(crate) fn check_outcomes(outcomes: &[&Outcome]) -> Result<usize> {
    let rows = outcomes[0].rows();
    for (number, outcome) in (1..).zip(outcomes) {
        check_length("an outcome", rows, outcome.rows())?;
        require(outcome.entry.is_none(), "this estimator does not support delayed entry")?;
        if !outcome.event.contains(&true) {
            return Err(Error::NoEvents { part: format!("outcome {number}"), kind: "events" });
        }
    }
    Ok(rows)
}

impl JointSurvival {
    /// Two or three right-censored outcomes, one row for each subject.
    #[doc(hidden)]
    pub fn new(outcomes: &[&Outcome], options: SurvivalOptions) -> Result<Self> {
        Ok(Self::arranged(outcomes, options, None)?.0)
    }

    /// Also gives the input row behind each row.
    fn arranged(
        outcomes: &[&Outcome],
        options: SurvivalOptions,
        chosen: Option<Chosen>,
    ) -> Result<(Self, Vec<u32>)> {
        let most = if options.method == Method::PrenticeCai { 2 } else { 3 };
        let message = "this estimator takes two outcomes, or three with Dabrowska or Volterra";
        require((2..=most).contains(&outcomes.len()), message)?;
        let rows = check_outcomes(outcomes)?;
        let weights = options.weights.as_ref().map(|weights| weights.view());
        check_weights(weights, rows)?;
        let weight = |&row: &u32| weights.map_or(1.0, |weights| weights[row as usize]);
        let groups = Groups::or_single(options.by, "by", rows)?;
        memory::require("the fit", 64.0 * rows as f64)?;
        let kept: Vec<u32> = (0..rows as u32).filter(|row| weight(row) > 0.0).collect();
        let (order, starts) = sort_by_code(&kept, groups.count(), |row| groups.codes[row]);
        let take = |flags: Vec<bool>| order.iter().map(|&row| flags[row as usize]).collect();
        let estimate = Self {
            method: options.method,
            repair: None,
            chosen: chosen.map(|both| both.map(take)),
            outcomes: outcomes.iter().map(|outcome| outcome.take(&order)).collect(),
            starts,
            weights: order.iter().map(weight).collect(),
            cluster: Groups::or_separate(options.cluster, "cluster", rows)?.take(&order),
        };
        Ok((estimate, order))
    }

    fn groups(&self) -> usize {
        self.starts.len() - 1
    }

    fn rows_of(&self, group: usize) -> Range<usize> {
        between(&self.starts, group)
    }

    /// A quantity of all the outcomes at the points in the rows of `at`, group by group.
    ///
    /// # Errors
    /// If the points are invalid, or the estimate does not have that quantity.
    pub fn evaluate(&self, quantity: Quantity, at: ArrayView2<f64>) -> Result<Vec<f64>> {
        Ok(Evaluation::new(self.source(), Request::new(quantity, at))?.estimate().to_vec())
    }
}

/// Refuses a choice of groups unless it is some of the first `count`.
fn check_groups(groups: &[usize], count: usize) -> Result<()> {
    let known = !groups.is_empty() && groups.iter().all(|&group| group < count);
    require(known, "choose one or more groups of the estimate")
}

/// The number of rows at risk at each point, group by group.
fn count_at_risk(groups: &[Followed], at: ArrayView2<f64>) -> Result<Vec<usize>> {
    Lattice::check(at, groups[0].outcomes.len(), groups.len())?;
    let mut counts = Vec::new();
    for Followed { outcomes, rows } in groups {
        let count = |lattice: &Lattice| Ok(at_risk(outcomes, rows.clone(), lattice));
        counts.extend(Lattice::at_points(at, count)?.into_iter().map(|count| count as usize));
    }
    Ok(counts)
}

/// Some outcomes in some groups of a [`JointSurvival`], as a [`Source`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupSurfaces<M = Arc<JointSurvival>> {
    data: M,
    outcomes: Vec<usize>,
    groups: Vec<usize>,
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

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let flags = self.data.borrow().chosen.as_ref();
        let of_causes =
            |row: usize| flags.is_none_or(|flags| self.outcomes.iter().all(|&k| flags[k][row]));
        let count = |group: &Followed| {
            if chosen { group.failures(at, &of_causes) } else { group.single_failures(at) }
        };
        Ok(self.followed().iter().map(count).collect::<Result<Vec<_>>>()?.concat())
    }

    fn nature(&self) -> Nature {
        Nature { behind: Behind::of_groups(self.data.borrow().groups()), ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        scope.refuse_start()?;
        let data = self.data.borrow();
        let mut weights = mode.row_weights(&data.weights, &data.cluster)?;
        if let Some(repair) = &data.repair {
            weights = repair.masses(&weights, &data.starts)?;
        }
        let (outcomes, groups) = (&self.outcomes, &self.groups);
        let approximation = scope.approximation.clone();
        Ok(Box::new(Weighted { data, outcomes, groups, approximation, weights }))
    }
}

struct Weighted<'a> {
    data: &'a JointSurvival,
    outcomes: &'a [usize],
    groups: &'a [usize],
    approximation: Approximation,
    weights: Tracked<'a>,
}

impl<'a> Family<'a> for Weighted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let JointSurvival { method, outcomes, chosen, repair, .. } = self.data;
        let rows = self.data.rows_of(self.groups[index]);
        let by_row =
            [40, 130, 600][self.outcomes.len() - 1] * (1 + usize::from(self.weights.is_tracked()));
        memory::require_on_each_thread("the surface", (by_row * rows.len()) as f64)?;
        let all = repair.as_ref().map_or(&outcomes[..], |repair| &repair.outcomes);
        let outcomes = self.outcomes.iter().map(|&k| &all[k]).collect();
        let mut sample = Sample::new(*method, outcomes, rows, &self.weights);
        let flags = |both: &'a Chosen| self.outcomes.iter().map(|&k| &both[k][..]).collect();
        sample.chosen = chosen.as_ref().map(flags);
        sample.approximation = self.approximation.clone();
        let Some(repair) = repair else { return Ok(Box::new(sample)) };
        let ends = self.outcomes.iter().map(|&k| repair.ends[self.groups[index]][k]).collect();
        Ok(Box::new(Confined { inner: sample, ends }))
    }

    fn units(&self, index: usize) -> usize {
        self.data.cluster.among(self.data.rows_of(self.groups[index]), usize::MAX)
    }
}
