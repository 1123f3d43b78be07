//! The mean curves of a frailty, an accelerated or a copula model over a sample of covariates.

use super::table::ProfileTable;
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Behind, Family, Nature, Scope, Source, Surface, Unseen, forward};
use crate::data::{Groups, check_weights};
use crate::influence::{Mode, Tracked};

/// So many rows of each setting stand for all in the counts at risk and in the support.
const STAND_INS: usize = 200;

/// A [`Source`] with one surface for each setting: the mean of another source over some rows. For a
/// hazard model, see [`Standardization`](crate::hazards::Standardization).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Averaged<S> {
    /// At every row of every setting, and at the stand-ins of each.
    all: S,
    few: S,
    weights: Vec<f64>,
    cluster: Option<Groups>,
}

impl<S: Source> Averaged<S> {
    /// Each setting is the same rows with some of their covariates set, and `at` reads the model at
    /// any table of those. If the rows are the fit's own, give each one's `cluster`: the errors then
    /// allow for the sample of covariates too.
    ///
    /// # Errors
    /// If the arguments are not by the same rows, no weight is positive, or `at` fails.
    pub fn new(
        settings: &[ProfileTable],
        weights: Option<Vec<f64>>,
        cluster: Option<Groups>,
        at: impl Fn(ProfileTable) -> Result<S>,
    ) -> Result<Self> {
        require(!settings.is_empty(), "there must be at least one setting")?;
        let rows = settings[0].rows;
        let weights = weights.unwrap_or_else(|| vec![1.0; rows]);
        check_weights(Some((&weights).into()), rows)?;
        let counted: Vec<usize> = (0..rows).filter(|&row| weights[row] > 0.0).collect();
        require(!counted.is_empty(), "some row must have a positive weight")?;
        // An odd step, so that rows which alternate between two kinds are both looked at.
        let few = Vec::from_iter(counted.iter().copied().step_by((counted.len() / STAND_INS) | 1));
        let all = at(ProfileTable::stack(settings, &Vec::from_iter(0..rows))?)?;
        // A model may number only those of its clusters that have rows.
        let cluster = cluster.map(|given| {
            if given.count() == all.clusters() { given } else { Groups::new(&given.codes) }
        });
        if let Some(cluster) = &cluster {
            check_length("cluster", rows, cluster.codes.len())?;
            check_length("the list of clusters", all.clusters(), cluster.count())?;
        }
        Ok(Self { all, few: at(ProfileTable::stack(settings, &few)?)?, weights, cluster })
    }

    fn few(&self) -> &S {
        &self.few
    }

    /// One value for each setting and each of so many points, from those of its stand-ins.
    fn reduced<T: Copy>(&self, values: &[T], points: usize, reduce: impl Fn(T, T) -> T) -> Vec<T> {
        let settings = values.chunks((values.len() / self.surfaces()).max(1));
        let at = |rows: &[T], k| rows.iter().copied().skip(k).step_by(points).reduce(&reduce);
        settings.flat_map(|rows| (0..points).filter_map(move |k| at(rows, k))).collect()
    }
}

impl<S: Source> Source for Averaged<S> {
    forward!(Self::few => axes, clusters, thin_stretches, tied_share);

    fn surfaces(&self) -> usize {
        self.all.surfaces() / self.weights.len()
    }

    /// The count of the row with the fewest.
    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Ok(self.reduced(&self.few.rows_at_risk(at)?, at.nrows(), usize::min))
    }

    fn failure_times(&self, _: Option<usize>) -> Result<Vec<f64>> {
        self.few.failure_times(None)
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        Ok(self.reduced(&self.few.follow_up()?, 1, |a, b| (a.0.max(b.0), a.1.min(b.1))))
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let each = self.few.unseen(scope, at)?;
        let rows = (self.few.surfaces() / self.surfaces()) as f64;
        let Some((_, gap)) = each.worst else { return Ok(Unseen::default()) };
        let sums = self.reduced(&each.shares, at.nrows(), |a, b| a + b);
        Ok(Unseen::of(sums.into_iter().map(|sum| Some((sum / rows, gap)))))
    }

    fn nature(&self) -> Nature {
        Nature { is_mean: true, behind: Behind::Model, ..self.all.nature() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        require(mode != Mode::Naive, "a standardised estimate has one kind of error")?;
        let scope = Scope { is_sampled: self.cluster.is_some(), ..scope.clone() };
        let family = self.all.fit(mode, &scope)?;
        let weights = match (&self.cluster, family.cluster_weights()) {
            (None, _) => Tracked::constant(self.weights.clone()),
            (Some(cluster), None) => mode.row_weights(&self.weights, cluster)?,
            (Some(cluster), Some(all)) => {
                all.take(cluster.codes.clone()).scaled(self.weights.clone())
            }
        };
        Ok(Box::new(Means { family, shares: weights.over(&weights.sum()) }))
    }
}

struct Means<'a> {
    family: Box<dyn Family<'a> + 'a>,
    shares: Tracked<'a>,
}

impl<'a> Family<'a> for Means<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let rows = self.shares.len();
        self.family.mean(index * rows..(index + 1) * rows, self.shares.clone())
    }

    fn units(&self, _: usize) -> usize {
        self.family.units(0)
    }
}
