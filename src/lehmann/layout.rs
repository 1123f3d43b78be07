//! The fitted points, and the marginal times that they share.

use crate::common::*;
use crate::data::{Lattice, Outcome, TIE_TOLERANCE, at_risk, count_through, grid};
use crate::error::check_size;
use crate::surface::check_outcomes;

const MOST_POINTS: f64 = 400.0;

/// A two by two grid at 40% and 80% of each outcome's failures. It is drawn towards the origin
/// until a twentieth of the rows, and at least ten, are at risk at its far corner.
///
/// # Errors
/// If the outcomes are not of the same rows, or one has delayed entry or no failures.
pub fn default_points(outcomes: [&Outcome; 2]) -> Result<Array2<f64>> {
    let rows = check_outcomes(&outcomes)?;
    let failures = outcomes.map(|outcome| {
        let mut exits: Vec<u32> =
            (0..rows).filter(|&k| outcome.event[k]).map(|k| outcome.exit[k]).collect();
        exits.sort_unstable();
        exits
    });
    let mut reach = 0.8;
    loop {
        let time = |axis: usize, share: f64| {
            let exit = failures[axis][(share * failures[axis].len() as f64) as usize];
            outcomes[axis].times[exit as usize - 1]
        };
        let times = |axis: usize| vec![time(axis, reach / 2.0), time(axis, reach)];
        let lattice = Lattice::new(vec![times(0), times(1)]);
        let fewest = at_risk(&outcomes, 0..rows, &lattice).last().copied().unwrap_or(0.0);
        if fewest >= (rows as f64 / 20.0).max(10.0) || reach < 0.05 {
            return Ok(grid(&[&lattice.axes[0], &lattice.axes[1]]));
        }
        reach *= 0.85;
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Layout {
    pub(super) points: Array2<f64>,
    /// Each outcome's distinct times among the points, ascending.
    pub(super) times: [Vec<f64>; 2],
    /// Each point's place among those times.
    pub(super) places: Vec<[usize; 2]>,
    /// How many of each outcome's times come before its first failure, where survival is one.
    pub(super) idle: [usize; 2],
}

impl Layout {
    pub(super) fn new(outcomes: [&Outcome; 2], at: ArrayView2<f64>) -> Result<Self> {
        Lattice::check(at, 2, 1)?;
        check_size("the number of points", at.nrows() as f64, MOST_POINTS, "a handful is usual")?;
        let times = [0, 1].map(|axis| {
            let mut times = Lattice::new(vec![at.column(axis).to_vec()]).axes.remove(0);
            times.dedup_by(|later, earlier| *later <= *earlier * (1.0 + TIE_TOLERANCE));
            times
        });
        let place = |k: usize| [0, 1].map(|axis| count_through(&times[axis], at[(k, axis)]) - 1);
        let places: Vec<_> = (0..at.nrows()).map(place).collect();
        let distinct = (0..places.len()).all(|k| !places[..k].contains(&places[k]));
        require(distinct, "at holds a point twice")?;
        let idle = [0, 1].map(|axis| {
            let outcome = outcomes[axis];
            let failures = (0..outcome.rows()).filter(|&k| outcome.event[k]);
            let first = failures.map(|k| outcome.exit[k] as usize).min().unwrap_or(usize::MAX);
            times[axis].partition_point(|&t| count_through(&outcome.times, t) < first)
        });
        Ok(Self { points: at.to_owned(), times, places, idle })
    }

    /// The times of one outcome that follow its first failure.
    pub(super) fn active(&self, axis: usize) -> std::slice::Iter<'_, f64> {
        self.times[axis][self.idle[axis]..].iter()
    }

    /// The points that lie on the margin of one outcome at one of its times.
    pub(super) fn point_on_margin(&self, axis: usize, place: usize) -> Option<usize> {
        self.places.iter().position(|at| at[axis] == place && at[1 - axis] < self.idle[1 - axis])
    }

    /// If the points off the axes are every combination of their times: the point at each.
    pub(super) fn grid(&self) -> Option<Array2<usize>> {
        let shape = [0, 1].map(|axis| self.active(axis).len());
        let find = |cell: usize| {
            let at = [self.idle[0] + cell / shape[1], self.idle[1] + cell % shape[1]];
            self.places.iter().position(|place| *place == at)
        };
        let points = (0..shape[0] * shape[1]).map(find).collect::<Option<Vec<_>>>()?;
        Array2::from_shape_vec(shape, points).ok().filter(|grid| !grid.is_empty())
    }
}
