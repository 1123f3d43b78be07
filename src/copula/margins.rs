//! The first stage, as the second sees it.
//!
//! The baseline's jump is `−log(1 − q) N / F`, where `N` is the weight that fails, `F` its weighted
//! risk, and `q` that risk's share of the risk set. Without covariates this gives the Kaplan-Meier
//! estimate, and without ties that of Kalbfleisch and Prentice.

use super::Copula;
use super::cluster::Member;
use crate::common::*;
use crate::hazards::HazardModel;
use crate::hazards::margins::{Baseline, cluster_weights, cumulated, places};
use crate::hazards::solver::part::Part;
use crate::influence::{Mode, NONE, Tracked};
use crate::numeric::between;
use crate::states::counting::{failing, failure_points};

/// Where a larger share of the risk fails, all of it does.
const ALL: f64 = 1.0 - 1e-12;

/// The rows that reach a failure time, in the clusters that have two or more of them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Members {
    pub(super) clusters: Vec<u32>,
    /// Rows of the part, cluster by cluster, and where each cluster starts.
    pub(super) rows: Vec<u32>,
    pub(super) starts: Vec<u32>,
}

impl Members {
    pub(super) fn new(part: &Part, margins: &Margins, copula: Copula) -> Result<Self> {
        let (rows, starts) = part.cluster.members();
        let fails = |&&row: &&u32| margins.points[row as usize] != NONE;
        let reaches = |row: &&u32| margins.places[**row as usize] > 0 || fails(row);
        let of = |cluster: u32| rows[between(&starts, cluster as usize)].iter().filter(reaches);
        let mut order: Vec<u32> = (0..part.cluster.count() as u32).collect();
        if copula == Copula::Gumbel && starts.windows(2).any(|ends| ends[1] - ends[0] > 50) {
            // Each large cluster then takes up the work of the one before.
            order.sort_by_cached_key(|&k| of(k).filter(fails).count());
        }
        let mut members = Self { clusters: Vec::new(), rows: Vec::new(), starts: vec![0] };
        for cluster in order {
            let before = members.rows.len();
            members.rows.extend(of(cluster));
            if members.rows.len() < before + 2 {
                members.rows.truncate(before);
            } else {
                members.clusters.push(cluster);
                members.starts.push(members.rows.len() as u32);
            }
        }
        let message = "a copula needs at least two clusters with two members under follow-up";
        require(members.clusters.len() > 1, message)?;
        Ok(members)
    }
}

/// The margins under one weighting of the clusters.
pub(super) struct Margins<'a> {
    pub(super) baseline: Baseline<'a>,
    jumps: Tracked<'a>,
    /// By cluster.
    weights: Tracked<'a>,
    /// By row: its relative risk, its place in the baseline, and the point of its failure. A failure
    /// at a point that nobody outlives was certain, and counts as a censoring just before.
    risks: Tracked<'a>,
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

    pub(super) fn of(&self, members: &Members) -> Vec<Member> {
        let by_row =
            tabulate(self.places.len(), |row| self.unit(row).map(|x| x * self.risks.values()[row]));
        tabulate(members.rows.len(), |k| by_row[members.rows[k] as usize])
    }

    /// For each cluster, a value whose derivatives in its members' numbers are `slopes`.
    pub(super) fn by_cluster(&self, members: &Members, slopes: &[Member]) -> Tracked<'a> {
        let rows = self.places.len();
        let (mut by_row, mut cluster) = (vec![[0.0; 2]; rows], vec![NONE; rows]);
        for k in 0..members.clusters.len() {
            for member in between(&members.starts, k) {
                let row = members.rows[member] as usize;
                (by_row[row], cluster[row]) = (slopes[member], k as u32);
            }
        }
        let side = |values: &Tracked<'a>, places: &[u32], side: usize| {
            values.take(places.to_vec()).scaled(tabulate(rows, |row| by_row[row][side]))
        };
        let levels = side(&self.baseline.cumulative, &self.places, 0);
        let units = levels.plus(&side(&self.jumps, &self.points, 1));
        units.times(&self.risks).sum_into(cluster, members.clusters.len())
    }
}
