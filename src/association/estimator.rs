use ndarray::concatenate;

use super::counts::{Cell, Record, pairings, totals};
use crate::assumptions::tied_share;
use crate::common::*;
use crate::data::{Groups, Outcome, count_through, sort_by_code};
use crate::error::check_size;
use crate::inference::quantile;
use crate::notices::{Concern, Notice, percent};
use crate::numeric::between;
use crate::numeric::linalg::gram;
use crate::regression::few_clusters;
use crate::resample::{Statistic, check_counts};
use crate::runtime::join;

/// One member of each pair: the time of its first event, and a code for the cause. Censoring is
/// one more cause.
#[derive(Debug, Clone, Copy)]
pub struct Competing<'a> {
    /// The times.
    pub time: ArrayView1<'a, f64>,
    /// The causes.
    pub cause: ArrayView1<'a, u32>,
}

/// Where each axis is cut. Bins are closed on the right, and the last is open-ended.
#[derive(Debug, Clone)]
pub enum Bins {
    /// At these ascending times. With none, the one bin is the whole plane.
    Cuts([Vec<f64>; 2]),
    /// At these ascending quantiles of the observed times, over all groups.
    Quantiles([Vec<f64>; 2]),
}

/// Estimator (5) of Bandeen-Roche and Ning.
#[derive(Debug, Clone)]
pub struct CauseCrossRatio<'a> {
    members: [Competing<'a>; 2],
    causes: [u32; 2],
    bins: Bins,
    by: Option<Groups>,
    cluster: Option<Groups>,
    exchangeable: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Group {
    /// The input row of each subject.
    rows: Vec<u32>,
    records: Vec<Record>,
}

/// Ratios for some causes, group by group and within each bin by bin, the first axis slowest.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Ratios {
    pub(super) counts: Vec<[u64; 2]>,
    /// Zero in the row and column of a bin with no discordant pairing.
    pub(super) covariance: Array2<f64>,
    /// The sums over pairs of `c²`, `c d` and `d²`, for their counts `c` and `d` about the means.
    pub(super) spreads: Vec<[f64; 3]>,
}

/// The cross ratio in each bin of each group, with the U-statistic covariance (10).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CauseCrossRatioFit {
    groups: Vec<Group>,
    cuts: [Vec<f64>; 2],
    /// For each axis, the rank at each edge of its bins.
    edges: [Vec<u32>; 2],
    pub(super) causes: [u32; 2],
    mirrored: bool,
    cluster: Option<Groups>,
    /// The share of a risk set that fails at once.
    tied: f64,
    pub(super) ratios: Ratios,
}

impl<'a> CauseCrossRatio<'a> {
    /// The association between `causes[0]` in the first member and `causes[1]` in the second.
    pub fn new(members: [Competing<'a>; 2], causes: [u32; 2]) -> Self {
        let bins = Bins::Cuts([vec![], vec![]]);
        Self { members, causes, bins, by: None, cluster: None, exchangeable: false }
    }

    /// Divides the plane.
    #[must_use]
    pub fn bins(self, bins: Bins) -> Self {
        Self { bins, ..self }
    }

    setters!(fields by, cluster);

    /// Enters each pair in both orders, so that it does not matter who is listed first.
    #[must_use]
    pub fn exchangeable(self) -> Self {
        Self { exchangeable: true, ..self }
    }

    fn ranks(&self, axis: usize) -> Result<Outcome> {
        let order = [self.members[axis].time, self.members[1 - axis].time];
        let time =
            concatenate(Axis(0), &order[..1 + usize::from(self.exchangeable)]).unwrap_or_default();
        Outcome::new(time.view(), Array1::from_elem(time.len(), true).view())
    }

    fn cuts(&self, axis: usize, ranks: &Outcome) -> Result<Vec<f64>> {
        let (Bins::Cuts(values) | Bins::Quantiles(values)) = &self.bins;
        let valid = values[axis].is_sorted_by(|a, b| a < b)
            && values[axis].iter().all(|v| v.is_finite() && *v >= 0.0);
        require(valid, "cuts and quantiles must be finite, not negative, and in rising order")?;
        let Bins::Quantiles(_) = self.bins else { return Ok(values[axis].clone()) };
        let inside = values[axis].iter().all(|&p| p > 0.0 && p < 1.0);
        require(inside, "quantiles must lie between 0 and 1")?;
        let mut counts = vec![0u32; ranks.times.len()];
        ranks.exit.iter().for_each(|&rank| counts[rank as usize - 1] += 1);
        let copies = |(&time, count): (&f64, u32)| std::iter::repeat_n(time, count as usize);
        let times: Vec<f64> = ranks.times.iter().zip(counts).flat_map(copies).collect();
        let mut cuts: Vec<f64> = values[axis].iter().map(|&p| quantile(&times, p)).collect();
        cuts.dedup();
        Ok(cuts)
    }

    /// From enough of the pairs to tell, which are quick to sort.
    fn tied_share(&self, axis: usize) -> Result<f64> {
        let Competing { time, cause } = self.members[axis];
        let some = s![..;time.len() / 50_000 + 1];
        let event = cause.slice(some).mapv(|code| code == self.causes[axis]);
        Ok(tied_share(&Outcome::new(time.slice(some), event.view())?, None)?.mean)
    }

    /// Counts the pairings.
    ///
    /// # Errors
    /// If the arguments are not by the same rows, the times or bins are invalid, a cause never
    /// occurs, or the bins are too many.
    pub fn fit(&self) -> Result<CauseCrossRatioFit> {
        let rows = self.members[0].time.len();
        for member in &self.members {
            check_length("the times", rows, member.time.len())?;
            check_length("the causes", rows, member.cause.len())?;
        }
        if let Some(cluster) = &self.cluster {
            check_length("cluster", rows, cluster.codes.len())?;
            require(cluster.occupied() > 1, "a robust variance needs at least two clusters")?;
        }
        let copies = 1 + usize::from(self.exchangeable);
        memory::require("the pairings", (140 * copies * rows) as f64)?;
        let (first, second) = join(|| self.ranks(0), || self.ranks(1));
        let ranks = [first?, second?];
        let cuts = [self.cuts(0, &ranks[0])?, self.cuts(1, &ranks[1])?];
        let edges = [0, 1].map(|axis| {
            let inner = cuts[axis].iter().map(|&cut| count_through(&ranks[axis].times, cut) as u32);
            [0].into_iter().chain(inner).chain([u32::MAX]).collect()
        });
        let by = Groups::or_single(self.by.clone(), "by", rows)?;
        let (order, starts) = by.members();
        let (mut subject, mut groups) = (vec![0; rows], Vec::new());
        for group in 0..by.count() {
            let rows = order[between(&starts, group)].to_vec();
            rows.iter().zip(0..).for_each(|(&row, k)| subject[row as usize] = k);
            groups.push(Group { rows, records: Vec::new() });
        }
        let listed: Vec<u32> = (0..ranks[0].rows() as u32).collect();
        let (listed, _) = sort_by_code(&listed, ranks[0].times.len() + 1, |k| ranks[0].exit[k]);
        let record = |place: usize| {
            let k = listed[place] as usize;
            let (row, swap) = if k < rows { (k, 0) } else { (k - rows, 1) };
            let cause = [0, 1].map(|axis| self.members[axis ^ swap].cause[row]);
            let rank = [ranks[0].exit[k], ranks[1].exit[k]];
            (by.codes[row], Record { rank, cause, subject: subject[row] })
        };
        for (group, record) in tabulate(listed.len(), record) {
            groups[group as usize].records.push(record);
        }
        let (causes, mirrored, ratios) = (self.causes, self.exchangeable, Ratios::default());
        let cluster = self.cluster.clone();
        let tied = (self.tied_share(0)? + self.tied_share(1)?) / 2.0;
        let mut fit =
            CauseCrossRatioFit { groups, cuts, edges, causes, mirrored, cluster, tied, ratios };
        fit.ratios = fit.ratios_for(&[self.causes])?;
        Ok(fit)
    }
}

impl CauseCrossRatioFit {
    /// The times at which each axis is cut.
    pub fn cuts(&self) -> &[Vec<f64>; 2] {
        &self.cuts
    }

    /// What is doubtful about the ratios.
    pub fn notices(&self) -> Vec<Notice> {
        let (counts, variances) = (&self.ratios.counts, self.ratios.covariance.diag());
        let [lost, empty] = [1..2, 0..2]
            .map(|kinds| counts.iter().filter(|both| both[kinds.clone()].contains(&0)).count());
        let sparse = (empty > 0).then(|| {
            Concern::UndefinedEstimate.says(format!(
                "{lost} of {} bins have no discordant pairing, so their estimate is null; {empty} lack a \
                 pairing of either kind, so they have no error. Use fewer or wider bins.",
                counts.len()
            ))
        });
        let few = self.cluster.as_ref().and_then(|cluster| few_clusters(cluster.occupied(), false));
        // Tied pairings are left out, which moves a log ratio away from zero by about their share.
        let mut ratios = counts.iter().map(|both| both[0] as f64 / both[1] as f64).zip(variances);
        let moved = ratios.any(|(ratio, variance)| {
            ratio.is_finite() && self.tied * ratio.ln().abs() * ratio > 0.7 * variance.sqrt()
        });
        let coarse = (self.tied > 0.02 && moved).then(|| {
            Concern::Assumption.says(format!(
                "The times are coarse: at a typical failure, {} of those at risk fail at once. Tied \
                 pairings are left out, so the ratio is further from one than on finer times, by about \
                 as much as its error or more.",
                percent(self.tied)
            ))
        });
        [sparse, few, coarse].into_iter().flatten().collect()
    }

    /// The number of pairs in each group.
    pub fn group_sizes(&self) -> Vec<usize> {
        self.groups.iter().map(|group| group.rows.len()).collect()
    }

    pub(super) fn bins(&self) -> usize {
        (self.cuts[0].len() + 1) * (self.cuts[1].len() + 1)
    }

    fn cells(&self, causes: [u32; 2]) -> impl Iterator<Item = Cell> {
        let cell =
            move |a: &[u32], b: &[u32]| Cell { low: [a[0], b[0]], high: [a[1], b[1]], causes };
        let [first, second] = &self.edges;
        first.windows(2).flat_map(move |a| second.windows(2).map(move |b| cell(a, b)))
    }

    /// Refuses causes that never occur, and ratios that would be too many.
    fn check(&self, causes: &[[u32; 2]]) -> Result<()> {
        let (width, remedy) = (self.bins() * causes.len(), "use fewer bins or groups");
        let (size, pairs) = (width * self.groups.len(), self.group_sizes().iter().sum::<usize>());
        check_size("the number of ratios", size as f64, limits::TERMS, remedy)?;
        check_size("pairs times bins", (pairs * width) as f64, limits::TABLE_CELLS, remedy)?;
        let bytes = pairs * (16 * width + 200) + 64 * size * size;
        memory::require("the pairings in each bin", bytes as f64)?;
        for (axis, &cause) in causes.iter().flat_map(|pair| pair.iter().enumerate()) {
            let mut records = self.groups.iter().flat_map(|group| &group.records);
            if !records.any(|record| record.cause[axis] == cause) {
                let part = format!("outcome {}", axis + 1);
                return Err(Error::NoEvents { part, kind: "events of that cause" });
            }
        }
        Ok(())
    }

    /// Within each group, the bins of each pair of causes in turn.
    pub(super) fn ratios_for(&self, causes: &[[u32; 2]]) -> Result<Ratios> {
        self.check(causes)?;
        let cells: Vec<Cell> = causes.iter().flat_map(|&causes| self.cells(causes)).collect();
        let (width, size) = (cells.len(), cells.len() * self.groups.len());
        let mut ratios = Ratios { covariance: Array2::zeros((size, size)), ..Ratios::default() };
        let clusters = self.cluster.as_ref().map_or(0, Groups::count);
        memory::require("the clusters", (8 * clusters * size) as f64)?;
        let mut by_cluster = vec![0.0; clusters * size];
        for (group, first) in self.groups.iter().zip((0..).step_by(width)) {
            let counted = Counted::new(group, &cells, self.mirrored)?;
            let bins = first..first + width;
            if let Some(cluster) = &self.cluster {
                for (k, &row) in group.rows.iter().enumerate() {
                    let sums = &mut by_cluster[cluster.codes[row as usize] as usize * size..];
                    counted.project(k, &mut sums[bins.clone()]);
                }
            } else {
                let block = gram(group.rows.len(), width, |k, row| counted.project(k, row))?;
                ratios.covariance.slice_mut(s![bins.clone(), bins]).assign(&block);
            }
            ratios.spreads.extend((0..width).in_parallel(|cell| Ok(counted.spread(cell)))?);
            ratios.counts.extend(&counted.totals);
        }
        if clusters > 0 {
            let fill = |k, row: &mut [f64]| row.copy_from_slice(&by_cluster[k * size..][..size]);
            ratios.covariance = gram(clusters, size, fill)?;
        }
        Ok(ratios)
    }
}

/// One group's concordant and discordant pairings in some cells.
struct Counted {
    /// By cell, and then by subject.
    by_subject: Vec<Vec<[u32; 2]>>,
    totals: Vec<[u64; 2]>,
}

impl Counted {
    fn new(group: &Group, cells: &[Cell], mirrored: bool) -> Result<Self> {
        let copies = vec![1; group.rows.len()];
        let count = |&cell: &Cell| Ok(pairings(&group.records, &copies, cell, mirrored));
        let by_subject = cells.iter().in_parallel(count)?;
        let totals = by_subject.iter().map(|counts| totals(counts, &copies)).collect();
        Ok(Self { by_subject, totals })
    }

    /// Adds a subject's projection `(c − θ d) / D` in each cell. Variance (10) is the sum of their
    /// squares.
    fn project(&self, subject: usize, sums: &mut [f64]) {
        for ((sum, counts), totals) in sums.iter_mut().zip(&self.by_subject).zip(&self.totals) {
            let [concordant, discordant] = totals.map(|total| total as f64);
            if discordant > 0.0 {
                let [c, d] = counts[subject].map(f64::from);
                *sum += (c - concordant / discordant * d) / discordant;
            }
        }
    }

    /// One cell's entry of [`Ratios::spreads`].
    fn spread(&self, cell: usize) -> [f64; 3] {
        let counts = &self.by_subject[cell];
        let means = self.totals[cell].map(|total| 2.0 * total as f64 / counts.len() as f64);
        counts.iter().fold([0.0; 3], |[cc, cd, dd], count| {
            let [c, d] = [0, 1].map(|kind| f64::from(count[kind]) - means[kind]);
            [cc + c * c, cd + c * d, dd + d * d]
        })
    }
}

/// A replicate's ratio is infinite if it has concordant pairings only.
impl Statistic for CauseCrossRatioFit {
    fn clusters(&self) -> usize {
        self.cluster.as_ref().map_or_else(|| self.group_sizes().iter().sum(), Groups::count)
    }

    fn width(&self) -> usize {
        self.ratios.counts.len()
    }

    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>> {
        check_counts(counts, self.clusters())?;
        let unit =
            |row: u32| self.cluster.as_ref().map_or(row, |cluster| cluster.codes[row as usize]);
        let mut ratios = Vec::new();
        for group in &self.groups {
            let copies: Vec<u32> =
                group.rows.iter().map(|&row| counts[unit(row) as usize] as u32).collect();
            for cell in self.cells(self.causes) {
                checkpoint()?;
                let [concordant, discordant] =
                    totals(&pairings(&group.records, &copies, cell, self.mirrored), &copies);
                ratios.push(concordant as f64 / discordant as f64);
            }
        }
        Ok(ratios)
    }
}
