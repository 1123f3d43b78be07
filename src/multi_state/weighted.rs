//! Some groups' chances under one weighting of the clusters, and their variances at every time.

use super::counts::Counts;
use super::histories::Histories;
use crate::common::*;
use crate::curves::{Absent, Family, Quantity, Surface};
use crate::data::{Groups, Lattice, count_through};
use crate::influence::Tracked;
use crate::influence::running::Exposed;
use crate::states::{Chain, Observed, Target};

/// One group's chain, short of its target.
pub(super) struct Walk<'a> {
    counts: &'a Counts,
    at_risk: Vec<Tracked<'a>>,
    chain: Chain<'a>,
    /// The points before the start.
    skipped: usize,
    /// The rows that gave the first chances, if those vary.
    present: Vec<u32>,
    is_drawn: bool,
    /// By target and time.
    variances: OnceLock<Result<Vec<Vec<f64>>>>,
}

impl<'a> Walk<'a> {
    /// `start` holds the time up to which moves are left out, and that from which time is counted.
    pub(super) fn new(
        counts: &'a Counts,
        clusters: &Tracked<'a>,
        start: (Option<f64>, f64),
        first: Tracked<'a>,
    ) -> Self {
        let (mut times, hazards) = (counts.times(), counts.hazards(clusters));
        let skipped = start.0.map_or(0, |start| count_through(&times, start));
        let present = if first.is_tracked() { counts.present(start.0) } else { Vec::new() };
        let chain = Chain {
            hazards: hazards.jumps.iter().map(|jumps| jumps.slice(skipped..times.len())).collect(),
            times: Arc::new(times.split_off(skipped)),
            flows: Vec::new(),
            first,
            held: Vec::new(),
            start: start.1,
        };
        let is_drawn = counts.cluster.codes.iter().any(|&k| clusters.values()[k as usize] > 0.0);
        Self {
            counts,
            at_risk: hazards.at_risk,
            chain,
            skipped,
            present,
            is_drawn,
            variances: OnceLock::new(),
        }
    }

    fn sweep(&self, histories: &Histories, targets: &[Target]) -> Result<Vec<Vec<f64>>> {
        let Counts { sets, cluster, places, .. } = self.counts;
        // A small group's clusters are numbered afresh, so that the others add nothing to its work.
        let renumbered = (20 * sets.rows() < cluster.count()).then(|| renumbered(cluster));
        let (codes, clusters) =
            renumbered.as_ref().map_or((&cluster.codes, cluster.count()), |own| (&own.0, own.1));
        let weights = histories.weights.as_ref();
        let risk = |row: usize| weights.map_or(1.0, |all| all[sets.order[row] as usize]);
        let observed = Observed {
            sets,
            skipped: self.skipped,
            at_risk: self.at_risk.iter().map(Tracked::values).collect(),
            clusters,
            exposed: &|row| Exposed {
                cluster: codes[row] as usize,
                state: places[row].into(),
                risk: risk(row),
            },
            flow_of: &|row| histories.transition(sets.order[row] as usize),
            first: &self.present,
        };
        self.chain.variances_of(targets, &observed)
    }
}

/// Each row's cluster among those that occur, and their number. It uses no other thread, since
/// those may be waiting for the sweep.
fn renumbered(cluster: &Groups) -> (Vec<u32>, usize) {
    let known = crate::numeric::distinct(cluster.codes.clone());
    let place = |code: &u32| known.partition_point(|other| other < code) as u32;
    (cluster.codes.iter().map(place).collect(), known.len())
}

/// Its surfaces run group by group, and within each target by target.
pub(super) struct Weighted<'a> {
    pub(super) histories: &'a Histories,
    pub(super) walks: Vec<Walk<'a>>,
    pub(super) targets: Vec<Target>,
}

impl<'a> Family<'a> for Weighted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let walk = &self.walks[index / self.targets.len()];
        let Target { flows, held } = self.targets[index % self.targets.len()].clone();
        Ok(match walk.is_drawn {
            true => Box::new(Chain { flows, held, ..walk.chain.clone() }),
            false => Box::new(Absent),
        })
    }

    fn is_quick(&self) -> bool {
        true
    }

    fn quick_variances(&self, index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let walk = &self.walks[index / self.targets.len()];
        // One sweep costs about as much as passes for this many values.
        if at.nrows() * self.targets.len() < 3 * (2 * walk.at_risk.len() + 1).pow(2) {
            return Ok(vec![(f64::NAN, f64::NAN); at.nrows()]);
        }
        let (quantity, surface) = (Quantity::Probability, self.surface(index)?);
        let values = Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?;
        let all = walk.variances.get_or_init(|| walk.sweep(self.histories, &self.targets));
        let variances = &all.as_ref().map_err(Error::clone)?[index % self.targets.len()];
        let both = |(&value, place): (&f64, u32)| match place.checked_sub(1) {
            _ if value.is_nan() || value == 0.0 => (value, value),
            Some(k) => (quantity.within_range(value), variances[k as usize].clamp(0.0, f64::MAX)),
            None => (value, if walk.present.is_empty() { 0.0 } else { f64::NAN }),
        };
        Ok(values
            .values()
            .iter()
            .zip(walk.chain.places(&at.column(0).to_vec()))
            .map(both)
            .collect())
    }

    fn units(&self, index: usize) -> usize {
        self.walks[index / self.targets.len()].counts.cluster.occupied()
    }
}
