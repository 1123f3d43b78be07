//! The Cox model under independence from which a model of dependence starts, and its cumulative
//! baseline hazard, read at the fitted rows or at a profile.

use crate::common::*;
use crate::data::{Lattice, TIE_TOLERANCE};
use crate::hazards::solver::{Fitted, Part, relative_risk};
use crate::hazards::{Exposure, Hazard, HazardModel, Piece};
use crate::influence::Tracked;
use crate::notices::{Concern, Notice, thousands};
use crate::risk::RiskSets;

/// The Cox model under independence, from which each of these models starts.
pub(crate) fn independent(hazard: Hazard) -> Result<HazardModel> {
    let options = &hazard.options;
    require(options.cluster.is_some(), "a model of dependence needs clusters")?;
    require(options.varying.is_empty(), "this model takes no terms that vary with time")?;
    let model = HazardModel::fit(vec![hazard.dense()?])?;
    let Fitted { part, estimate, .. } = &model.parts[0];
    let message = "the relative risks overflow; check the covariates for outliers";
    require(estimate.shifts.is_empty(), message)?;
    let message = "no cluster has two rows, so there is no dependence to estimate";
    require(model.clusters() < part.sets.rows(), message)?;
    Ok(model)
}

/// Each stratum's baseline takes up some of the dependence, and that loss does not average out. It is
/// about the strata over the failures, while the error falls as the root of the failures.
pub(crate) fn strata_notice(model: &HazardModel) -> Option<Notice> {
    let sets = &model.parts[0].part.sets;
    let count = (0..sets.strata()).filter(|&stratum| !sets.points_of(stratum).is_empty()).count();
    let failures = sets.failing.len() as f64;
    (count as f64 > (0.4 * failures.sqrt()).max(failures / 200.0).max(4.0)).then(|| {
        Concern::SmallSample.says(format!(
            "There are {} strata with {:.0} failures each on average. So many baselines draw the \
             dependence towards zero, by more than its error shows. Merge the strata, or make them a \
             covariate.",
            thousands(count),
            failures / count as f64
        ))
    })
}

/// The sampling weight of each cluster, which its rows must share.
pub(crate) fn cluster_weights(part: &Part) -> Result<Vec<f64>> {
    let mut weights = vec![0.0; part.cluster.count()];
    let mut rows = part.cluster.codes.iter().zip(&part.weights.values);
    rows.clone().for_each(|(&cluster, &weight)| weights[cluster as usize] = weight);
    let shared = rows.all(|(&cluster, &weight)| weights[cluster as usize] == weight);
    require(shared, "the weight must be the same in all of a cluster's rows")?;
    Ok(weights)
}

/// Zero, and then the sum of the jumps through each point within its stratum.
pub(crate) fn cumulated<'a>(sets: &RiskSets, jumps: &Tracked<'a>) -> Tracked<'a> {
    let mut carried = vec![1.0; sets.points()];
    let firsts = (0..sets.strata()).filter_map(|stratum| sets.points_of(stratum).next());
    firsts.for_each(|point| carried[point] = 0.0);
    Tracked::constant(carried).recurrence(jumps, 0.0)
}

/// For each row, the position in [`cumulated`] of the last point that it outlives, or with
/// `through_own` the last at which it is at risk.
pub(crate) fn places(sets: &RiskSets, through_own: bool) -> Vec<u32> {
    let (outcome, mut places) = (&sets.outcomes[0], Vec::with_capacity(sets.rows()));
    for stratum in 0..sets.strata() {
        let mut points = sets.points_of(stratum);
        for row in sets.rows_of(stratum) {
            while !points.is_empty() && sets.places[points.end - 1][0] >= outcome.exit[row] {
                points.end -= 1;
            }
            let end = points.end - usize::from(outcome.event[row] && !through_own);
            places.push(if end > points.start { end as u32 } else { 0 });
        }
    }
    places
}

/// The coefficients in the solver's units, and the [`cumulated`] baseline.
#[derive(Clone)]
pub(crate) struct Baseline<'a> {
    pub(crate) part: &'a Part,
    pub(crate) beta: Tracked<'a>,
    pub(crate) cumulative: Tracked<'a>,
}

impl<'a> Baseline<'a> {
    /// The position in `cumulative` of the last point of a piece's stratum through some time.
    fn place(&self, piece: &Piece, time: f64) -> u32 {
        self.part.points_through(piece, time).next_back().map_or(0, |last| last as u32 + 1)
    }

    /// The cumulative hazard along a path, from the origin to each time.
    pub(crate) fn hazard(&self, path: &Exposure, times: &[f64]) -> Result<Tracked<'a>> {
        let (part, cells) = (self.part, times.len() + self.beta.len() + 32);
        memory::require("the path", 48.0 * path.pieces.len() as f64 * cells as f64)?;
        let each = path.pieces.iter().map(|piece| {
            let (from, to) = piece.span();
            let place = |time: f64| self.place(piece, time.min(to));
            let at = |from: f64| times.iter().map(|t| place(t.max(from))).collect::<Vec<_>>();
            let read = |places: Vec<u32>| self.cumulative.take(places);
            let baseline = match from > 0.0 {
                true => read(at(from)).minus(&read(vec![place(from)])),
                false => read(at(f64::NEG_INFINITY)),
            };
            let row = part.design_row(piece);
            let offset = part.offset.map_or(0.0, |column| row[column] * part.design.scale[column]);
            let terms = Array2::from_shape_fn((1, self.beta.len()), |(_, j)| row[j + 1]);
            baseline.times(&self.beta.transformed(terms).map(|predictor| {
                let risk = relative_risk(predictor + offset);
                (risk, risk)
            }))
        });
        Ok(total(&each.collect::<Vec<_>>(), times.len()))
    }

    /// One stratum's cumulative hazard at a relative risk of one.
    pub(crate) fn of_stratum(&self, stratum: usize, times: &[f64]) -> Tracked<'a> {
        let piece = Piece::new(stratum, Vec::new());
        self.cumulative.take(times.iter().map(|&time| self.place(&piece, time)).collect::<Vec<_>>())
    }

    /// The times at which any stratum's hazard steps.
    pub(crate) fn all_steps(&self) -> Vec<f64> {
        let sets = &self.part.sets;
        let times = (0..sets.points()).map(|point| sets.time(point, 0)).collect();
        Lattice::new(vec![times]).axes.remove(0)
    }

    /// The times after `start` at which that hazard steps.
    pub(crate) fn steps(&self, path: &Exposure, start: Option<f64>) -> Vec<f64> {
        let begun = |&time: &f64| start.is_none_or(|start| time > start * (1.0 + TIE_TOLERANCE));
        let times = path.pieces.iter().flat_map(|piece| self.part.failure_times(piece));
        Lattice::new(vec![times.filter(begun).collect()]).axes.remove(0)
    }
}

/// The sum of some vectors of one length, by halves: a chain of thousands would overflow the stack.
pub(crate) fn total<'a>(vectors: &[Tracked<'a>], len: usize) -> Tracked<'a> {
    match vectors {
        [] => Tracked::constant(vec![0.0; len]),
        [only] => only.clone(),
        _ => {
            let (early, late) = vectors.split_at(vectors.len().div_ceil(2));
            total(early, len).plus(&total(late, len))
        }
    }
}

/// Whether a bootstrap sample holds somebody from each stratum.
pub(crate) fn drawn_strata(part: &Part, counts: &[f64]) -> Vec<bool> {
    let present = |row: usize| counts[part.cluster.codes[row] as usize] > 0.0;
    (0..part.sets.strata()).map(|stratum| part.sets.rows_of(stratum).any(present)).collect()
}
