//! The first stage, as the second sees it.
//!
//! The baseline's jump is `−log(1 − q) N / F`, where `N` is the weight that fails, `F` its weighted
//! risk, and `q` that risk's share of the risk set. Without covariates this gives the Kaplan-Meier
//! estimate, and without ties that of Kalbfleisch and Prentice.

use super::cluster::Member;
use super::members::Members;
use crate::common::*;
use crate::hazards::HazardModel;
use crate::hazards::margins::{Baseline, cluster_weights, cumulated, places};
use crate::influence::{Mode, NONE, Tracked};
use crate::numeric::runs;
use crate::states::counting::{failing, failure_points};

/// Where a larger share of the risk fails, all of it does.
const ALL: f64 = 1.0 - 1e-12;

/// The margins under one weighting of the clusters.
pub(super) struct Margins<'a> {
    pub(super) baseline: Baseline<'a>,
    jumps: Tracked<'a>,
    /// By cluster.
    weights: Tracked<'a>,
    /// By row: its relative risk, its place in the baseline, and the point of its failure. A failure
    /// at a point that nobody outlives was certain, and counts as a censoring just before.
    pub(super) risks: Tracked<'a>,
    places: Vec<u32>,
    points: Vec<u32>,
}

impl<'a> Margins<'a> {
    pub(super) fn new(model: &'a HazardModel, mode: Mode) -> Result<Self> {
        let (part, sets) = (&model.parts[0].part, &model.parts[0].part.sets);
        let weights = mode.weights(part.cluster.count())?.scaled(cluster_weights(part)?);
        let beta = match mode {
            Mode::Tracked => model.solved_coefficients(0)?,
            Mode::Replicate(counts) => Tracked::constant(model.refit(0, counts)?.beta.to_vec()),
            _ => Tracked::constant(model.parts[0].estimate.beta.to_vec()),
        };
        let by_row = weights.take(part.cluster.codes.clone());
        let risks = part.relative_risks(&*part.design.panels, &beta);
        let weighted = by_row.times(&risks);
        let ending = failing(sets, &weighted, |_| true);
        let shares = ending.share_of(&weighted.at_risk(&sets.sweeps, sets.points()));
        let logs = shares.map(|q| {
            if q < ALL { (-(-q).ln_1p(), 1.0 / (1.0 - q)) } else { (-(-ALL).ln_1p(), 0.0) }
        });
        let jumps = logs.times(&failing(sets, &by_row, |_| true).share_of(&ending));
        let goes_on = |stratum: usize| sets.points_of(stratum).rev().skip(1);
        if (0..sets.strata()).flat_map(goes_on).any(|point| shares.values()[point] >= ALL) {
            let message = "at some time all who are at risk fail, and others enter later, so their \
                           chance of reaching their entry is estimated as zero; leave out the earliest \
                           time at risk, or merge strata";
            return Err(Error::Numerical(message.into()));
        }
        let mut points = failure_points(sets);
        let certain = |point: &&mut u32| shares.values().get(**point as usize) >= Some(&ALL);
        points.iter_mut().filter(certain).for_each(|point| *point = NONE);
        let baseline = Baseline { part, beta, cumulative: cumulated(sets, &jumps) };
        Ok(Self { baseline, jumps, weights, risks, places: places(sets, false), points })
    }

    pub(super) fn cluster_weights(&self, members: &Members) -> Tracked<'a> {
        self.weights.take(members.clusters.clone())
    }

    /// A row's baseline hazard and jump.
    #[inline]
    fn unit(&self, row: usize) -> Member {
        let jump = self.jumps.values().get(self.points[row] as usize);
        [self.baseline.cumulative.values()[self.places[row] as usize], jump.copied().unwrap_or(0.0)]
    }

    pub(super) fn fails(&self, row: u32) -> bool {
        self.points[row as usize] != NONE
    }

    /// Whether a row's follow-up ends at the first failure time or later.
    pub(super) fn reaches(&self, row: u32) -> bool {
        self.places[row as usize] > 0 || self.fails(row)
    }

    pub(super) fn of(&self, members: &Members) -> Vec<Member> {
        let by_row =
            tabulate(self.places.len(), |row| self.unit(row).map(|x| x * self.risks.values()[row]));
        tabulate(members.rows.len(), |k| by_row[members.rows[k] as usize])
    }

    /// The members as if they were censored at their entries. Empty if none is late.
    pub(super) fn at_entry(&self, members: &Members) -> Vec<Member> {
        let (cumulative, risks) = (self.baseline.cumulative.values(), self.risks.values());
        let Members { entries, rows, .. } = members;
        tabulate(entries.len(), |k| {
            [cumulative[entries[k] as usize] * risks[rows[k] as usize], 0.0]
        })
    }

    /// For each cluster, a value whose derivatives in its members' numbers are `slopes`. After those
    /// come its derivatives in their numbers at entry, with the sign reversed.
    pub(super) fn by_cluster(&self, members: &Members, slopes: &[Member]) -> Tracked<'a> {
        let (rows, (at_exit, at_entry)) = (&members.rows, slopes.split_at(members.rows.len()));
        let term = |values: &Tracked<'a>, places: Vec<u32>, slopes: &[Member], side: usize| {
            values.take(places).scaled(tabulate(slopes.len(), |k| slopes[k][side]))
        };
        let by_member = |by_row: &[u32]| tabulate(rows.len(), |k| by_row[rows[k] as usize]);
        let levels = term(&self.baseline.cumulative, by_member(&self.places), at_exit, 0);
        let mut units = levels.plus(&term(&self.jumps, by_member(&self.points), at_exit, 1));
        if members.are_late() {
            units =
                units.minus(&term(&self.baseline.cumulative, members.entries.clone(), at_entry, 0));
        }
        let cluster = runs(&members.starts).zip(0..).flat_map(|(own, k)| own.map(move |_| k));
        let cluster: Vec<u32> = cluster.collect();
        units.times(&self.risks.take(rows.clone())).sum_into(cluster, members.clusters.len())
    }
}
