//! The exact jackknife of Dabrowska's estimator, from one pass over the grid. For a vast grid, see
//! [`leaving`].
//!
//! With `G(x, y)` the count at levels `x` and `y` or above, the log of the dependence is
//! `Σ (−1)^(x+y) log G(x, y)`. Leaving a subject out lowers `G` by one up to its own levels, so the
//! change `Δ` in `log F` is a two-way prefix sum of `±log(1 − 1/G)`, plus the like for each margin.
//! The pseudo-observation is `F (1 − (n − 1) expm1(Δ))`, which avoids the cancellation in
//! `n F − (n − 1) F_k`.

use super::sample::Sample;
use super::{Method, check_outcomes, leaving};
use crate::common::*;
use crate::curves::Quantity;
use crate::data::{Lattice, Outcome};
use crate::error::check_size;
use crate::influence::Tracked;
use crate::numeric::lanes::update;
use crate::runtime::join;
use crate::surface::grid::levels::{Levels, Walk};
use crate::surface::grid::stream::check_grid;

/// The trees cost about as much for each subject as the pass does for this many cells.
const CELLS_PER_SUBJECT: usize = 1500;

/// The pseudo-observations of Dabrowska's estimator, definition 1 of Travis-Lumer et al.: one row
/// for each subject, and one column for each row of `at`.
///
/// A subject who lacks an outcome that a point needs takes no part there, and has NaN. To count it
/// as censored would bias a regression wherever the gaps depend on a covariate. A time of zero
/// needs no outcome, unless some subject fails then.
///
/// # Errors
/// If the outcomes or the points are invalid, or there are under two rows or too many values.
pub fn pseudo_observations(outcomes: [&Outcome; 2], at: ArrayView2<f64>) -> Result<Array2<f64>> {
    let rows = check_outcomes(&outcomes)?;
    Lattice::check(at, 2, 1)?;
    check_room(rows, at.nrows())?;
    let matters = |axis: usize, t: f64| {
        let outcome = outcomes[axis];
        let at_once = || (0..rows).any(|row| outcome.event[row] && outcome.time(row) == 0.0);
        outcome.exit.contains(&0) && (t > 0.0 || at_once())
    };
    let needs: Vec<_> =
        at.outer_iter().map(|at| [0, 1].map(|axis| matters(axis, at[axis]))).collect();
    let mut transposed = Array2::zeros((at.nrows(), rows));
    for needed in [[false, false], [true, false], [false, true], [true, true]] {
        let points: Vec<usize> = (0..at.nrows()).filter(|&point| needs[point] == needed).collect();
        if points.is_empty() {
            continue;
        }
        let has = |row: usize| (0..2).all(|axis| !needed[axis] || outcomes[axis].exit[row] > 0);
        let counts: Vec<f64> = (0..rows).map(|row| f64::from(has(row))).collect();
        let columns = jackknife(outcomes, &counts, at.select(Axis(0), &points).view())?;
        for (point, values) in points.into_iter().zip(columns) {
            let slots = transposed.row_mut(point).into_slice().expect("a row is contiguous");
            update(slots, |row, slot| *slot = if has(row) { values[row] } else { f64::NAN });
        }
    }
    Ok(transposed.reversed_axes())
}

fn check_room(rows: usize, points: usize) -> Result<()> {
    let size = rows as f64 * points as f64;
    check_size("the number of pseudo-observations", size, limits::OUTPUT, "use fewer points")?;
    memory::require("the pseudo-observations", 24.0 * size + 200.0 * rows as f64)
}

/// `log(1 − 1/count)` by count. Where a count of one is left out the estimate is zero, which is
/// dealt with apart, so the table holds zero there.
struct Shrinkage(Vec<f64>);

impl Shrinkage {
    fn new(most: usize) -> Self {
        Self(tabulate(most + 1, |g| if g > 1 { (-1.0 / g as f64).ln_1p() } else { 0.0 }))
    }
    #[inline(always)]
    fn of(&self, count: f64) -> f64 {
        self.0[count as u32 as usize]
    }

    /// The change in the log of a Kaplan-Meier estimate, by the level of the subject left out.
    fn marginal(&self, axis: &Levels, counts: &[f64]) -> Vec<f64> {
        let mut changes = vec![0.0];
        for pair in axis.remaining(counts)[1..].chunks_exact(2) {
            let (before, at_risk) = (changes[changes.len() - 1], self.of(pair[0]));
            changes.extend([before - at_risk, before + (self.of(pair[1]) - at_risk)]);
        }
        changes
    }
}

/// A prefix sum along the second axis: over whole cells, and over the first half of the next.
struct Prefix {
    whole: Vec<f64>,
    half: Vec<f64>,
}

impl Prefix {
    fn through(&self, level: usize) -> f64 {
        self.whole[level / 2] + if level % 2 == 1 { self.half[level / 2] } else { 0.0 }
    }
}

/// For each corner of the grid, the change in the log dependence when each subject is left out.
fn joint_changes(
    axes: [&Levels; 2],
    counts: &[f64],
    corners: &[[usize; 2]],
    shrinkage: &Shrinkage,
) -> Result<Vec<Vec<f64>>> {
    let inner = |corner: &[usize; 2]| corner[0] > 0 && corner[1] > 0;
    let mut changes: Vec<_> =
        corners.iter().map(|c| vec![0.0; if inner(c) { counts.len() } else { 0 }]).collect();
    let extent =
        |axis: usize| corners.iter().filter(|c| inner(c)).map(|c| c[axis]).max().unwrap_or(0);
    let (rows, columns) = (extent(0), extent(1));
    check_grid(rows, columns)?;
    let (order, starts) = axes[0].sorted();
    let between = |from: usize, to: usize| &order[starts[from] as usize..starts[to] as usize];
    let [mut sums, mut failing] =
        [(); 2].map(|()| Prefix { whole: vec![0.0; columns + 1], half: vec![0.0; columns] });
    let (mut walk, task) = (Walk::new(axes, counts), Task::begin(rows));
    for i in 1..=rows {
        // Adds a prefix to the subjects that `chosen` picks for each corner at this row or later.
        let mut credit = |prefix: &Prefix, chosen: &dyn Fn(usize) -> (usize, usize)| {
            let corners = corners.iter().zip(&mut changes);
            for (corner, changes) in corners.filter(|(c, _)| inner(c) && c[0] >= i) {
                let (from, to) = chosen(corner[0]);
                for &k in between(from, to) {
                    changes[k as usize] +=
                        prefix.through((axes[1].of[k as usize] as usize).min(2 * corner[1]));
                }
            }
        };
        walk.advance(i);
        credit(&sums, &|_| (2 * i - 1, 2 * i));
        // Past the last of this row's failures, those at risk all survive and the terms cancel.
        let last = between(2 * i - 1, 2 * i).iter().map(|&k| axes[1].of[k as usize]).max();
        let reach = (last.unwrap_or(0).div_ceil(2) as usize).min(columns);
        add_row(&walk, shrinkage, reach, &mut sums, &mut failing);
        credit(&failing, &|_| (2 * i - 1, 2 * i));
        credit(&sums, &|end| (2 * i, if end == i { axes[0].top() + 1 } else { 2 * i + 1 }));
        task.advance()?;
    }
    Ok(changes)
}

/// Adds one row of cells to `sums`, and sets `seen` to the half of it that a failure there sees.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_row(walk: &Walk, logs: &Shrinkage, columns: usize, sums: &mut Prefix, seen: &mut Prefix) {
    let cells = walk.at_risk[1..].chunks_exact(2).zip(walk.surviving[1..].chunks_exact(2));
    let (mut row, mut first_half) = (0.0, 0.0);
    for (j, (at_risk, surviving)) in cells.take(columns).enumerate() {
        let (a, b) = (logs.of(at_risk[0]), logs.of(at_risk[1]));
        let entering = a - logs.of(surviving[0]);
        row += entering - (b - logs.of(surviving[1]));
        first_half += a - b;
        sums.half[j] += entering;
        sums.whole[j + 1] += row;
        (seen.half[j], seen.whole[j + 1]) = (a, first_half);
    }
    sums.whole[columns + 1..].iter_mut().for_each(|sum| *sum += row);
}

/// The sample that holds `counts` copies of each row.
fn sample_of<'a>(outcomes: [&'a Outcome; 2], counts: &[f64]) -> Sample<'a> {
    let weights = Tracked::constant(counts.to_vec());
    Sample::new(Method::Dabrowska, outcomes.to_vec(), 0..counts.len(), &weights)
}

fn estimate(sample: &Sample, at: ArrayView2<f64>) -> Result<Vec<f64>> {
    Lattice::at_points(at, |lattice| {
        let levels = sample.levels(lattice);
        Ok(sample.on_grid(Quantity::Survival, [&levels[0], &levels[1]], lattice)?.into_values())
    })
}

/// By point and then by row: the pseudo-observation of one copy of each row, in a sample that
/// holds `counts` copies. A time of minus infinity gives the other outcome's margin.
pub(crate) fn jackknife(
    outcomes: [&Outcome; 2],
    counts: &[f64],
    at: ArrayView2<f64>,
) -> Result<Vec<Vec<f64>>> {
    check_room(counts.len(), at.nrows())?;
    let sample = sample_of(outcomes, counts);
    let weights = sample.weights.values();
    let n: f64 = weights.iter().sum();
    require(n >= 2.0, "a jackknife needs at least two rows")?;
    let times = at.columns().into_iter().map(|times| times.to_vec());
    let levels = sample.levels(&Lattice::new(times.collect()));
    let axes = [&levels[0], &levels[1]];
    let corner = |point: ArrayView1<f64>| [0, 1].map(|axis| axes[axis].places(&[point[axis]])[0]);
    let corners: Vec<[usize; 2]> = at.outer_iter().map(corner).collect();
    let shrinkage = Shrinkage::new(n as usize);
    let (joint, survival) = join(
        || match axes[0].times.len() * axes[1].times.len() > CELLS_PER_SUBJECT * weights.len() {
            true => leaving::changes(axes, weights, &corners),
            false => joint_changes(axes, weights, &corners, &shrinkage),
        },
        || estimate(&sample, at),
    );
    let (margins, survival) = (axes.map(|axis| shrinkage.marginal(axis, weights)), survival?);
    let subjects = || 0..sample.rows.len();
    let mut columns = Vec::new();
    for (point, (joint, corner)) in joint?.into_iter().zip(&corners).enumerate() {
        checkpoint()?;
        let level = |axis: usize, k: usize| (axes[axis].of[k] as usize).min(2 * corner[axis]);
        let outlives = |k: usize| level(0, k) == 2 * corner[0] && level(1, k) == 2 * corner[1];
        let alive: f64 = subjects().map(|k| if outlives(k) { weights[k] } else { 0.0 }).sum();
        let mut values = tabulate(sample.rows.len(), |k| {
            let change =
                margins[0][level(0, k)] + margins[1][level(1, k)] + joint.get(k).unwrap_or(&0.0);
            survival[point]
                * if alive == 1.0 && outlives(k) { n } else { 1.0 - (n - 1.0) * change.exp_m1() }
        });
        // An estimate of zero can only revive without the sole failure in the last row or column.
        for axis in (0..2).filter(|_| alive == 0.0) {
            let last: Vec<_> =
                subjects().filter(|&k| level(axis, k) + 1 == 2 * corner[axis]).collect();
            if let [k] = last[..] {
                let mut fewer = counts.to_vec();
                fewer[sample.rows[k] as usize] -= 1.0;
                let here = at.slice(s![point..=point, ..]);
                values[k] = 0.0 - (n - 1.0) * estimate(&sample_of(outcomes, &fewer), here)?[0];
            }
        }
        if values.len() < counts.len() {
            let drawn = std::mem::replace(&mut values, vec![0.0; counts.len()]);
            sample.rows.iter().zip(drawn).for_each(|(&row, value)| values[row as usize] = value);
        }
        columns.push(values);
    }
    Ok(columns)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn the_trees_equal_the_pass_with_ties_copies_and_sparse_corners() {
        for seed in 0..150 {
            let generator = &mut crate::resample::generator(seed, 0);
            let n = generator.random_range(5..500);
            let distinct = [6.0, 40.0, 1e9][seed as usize % 3];
            let mut uniform = |_| generator.random::<f64>();
            let shared = Array1::from_shape_fn(n, &mut uniform);
            let rows = Vec::from_iter(0..n as u32);
            let axes = [(); 2].map(|()| {
                let time = (Array1::from_shape_fn(n, &mut uniform) + &shared)
                    .mapv(|t| (t * distinct).floor() / distinct);
                let event = Array1::from_shape_fn(n, |k| uniform(k) < 0.7);
                Levels::new(&Outcome::new(time.view(), event.view()).unwrap(), &rows, 1.7)
            });
            let counts: Vec<f64> =
                (0..n).map(|k| (1.0 + 3.0 * uniform(k) * (seed % 2) as f64).floor()).collect();
            let [first, second] = axes.each_ref().map(|axis| axis.places(&[0.5, 0.9, 1.4, 1.7]));
            let corners: Vec<_> =
                first.iter().flat_map(|&i| second.iter().map(move |&j| [i, j])).collect();
            let shrinkage = Shrinkage::new(3 * n);
            let exact = joint_changes(axes.each_ref(), &counts, &corners, &shrinkage).unwrap();
            let fast = leaving::changes(axes.each_ref(), &counts, &corners).unwrap();
            for ((corner, fast), exact) in corners.iter().zip(fast).zip(exact) {
                let outlives =
                    |k: usize| (0..2).all(|axis| axes[axis].of[k] as usize >= 2 * corner[axis]);
                let alive: f64 = (0..n).filter(|&k| outlives(k)).map(|k| counts[k]).sum();
                assert_eq!(fast.len(), if alive > 0.0 { exact.len() } else { 0 });
                for k in (0..fast.len()).filter(|&k| alive > 1.0 || !outlives(k)) {
                    let (fast, exact) = (fast[k], exact[k]);
                    assert!((fast - exact).abs() < 1e-11, "seed {seed}: {fast} is not {exact}");
                }
            }
        }
    }
}
