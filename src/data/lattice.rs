use super::{Outcome, TIE_TOLERANCE, ordered};
use crate::common::*;
use crate::error::{check_rows, check_size};
use crate::influence::Tracked;
use crate::numeric::lanes::update;
use crate::risk::Counter;
use crate::runtime::exit_point;

/// Cells of a lattice that is laid over scattered points.
const SCATTERED_CELLS: f64 = (1 << 20) as f64;

/// Every combination of the times on each axis, one point in each row, the first axis slowest.
pub fn grid(axes: &[&[f64]]) -> Array2<f64> {
    let points = axes.iter().map(|times| times.len()).product();
    Array2::from_shape_fn((points, axes.len()), |(point, axis)| {
        let stride: usize = axes[axis + 1..].iter().map(|times| times.len()).product();
        axes[axis][point / stride % axes[axis].len()]
    })
}

/// Ascending times on each axis. Values on it are stored with the first axis slowest.
/// A time of minus infinity stands before every failure, and so selects a margin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Lattice {
    pub(crate) axes: Vec<Vec<f64>>,
}

impl Lattice {
    pub(crate) fn new(mut axes: Vec<Vec<f64>>) -> Self {
        for times in &mut axes {
            exit_point();
            times.sort_unstable_by(f64::total_cmp);
            times.dedup();
        }
        Self { axes }
    }

    /// Refuses points unless each has `axes` finite times that are not negative, and a result
    /// with `copies` values at each is within bounds.
    pub(crate) fn check(at: ArrayView2<f64>, axes: usize, copies: usize) -> Result<()> {
        let (size, remedy) = (at.nrows() as f64 * copies as f64, "ask for fewer at a time");
        check_size("the number of values asked for", size, limits::OUTPUT, remedy)?;
        memory::require("the values asked for", 112.0 * size)?;
        require(at.nrows() > 0, "at must hold at least one time")?;
        check_length("each point of at", axes, at.ncols())?;
        let valid = at.outer_iter().map(|point| point.iter().all(|t| t.is_finite() && *t >= 0.0));
        check_rows("at", "finite and not negative", valid)
    }

    pub(crate) fn cells(&self) -> usize {
        self.axes.iter().map(Vec::len).product()
    }

    pub(crate) fn sides(&self) -> Vec<usize> {
        self.axes.iter().map(Vec::len).collect()
    }

    /// For each cell, its cell in the lattice of some of the axes, in that order.
    pub(crate) fn cells_on(&self, chosen: &[usize]) -> Vec<u32> {
        let sides = self.sides();
        let stride = |axis: usize| sides[axis + 1..].iter().product::<usize>();
        let kept: Vec<_> = chosen.iter().map(|&axis| (sides[axis], stride(axis))).collect();
        let project = |cell: usize| {
            kept.iter().fold(0, |so_far, (side, stride)| so_far * side + cell / stride % side)
        };
        (0..self.cells()).map(|cell| project(cell) as u32).collect()
    }

    /// The largest time on an axis.
    pub(crate) fn end(&self, axis: usize) -> f64 {
        self.axes[axis].last().copied().unwrap_or(f64::NEG_INFINITY)
    }

    /// The first cell that is not before `point` on any axis, if there is one.
    pub(crate) fn first_cell_from(&self, point: impl Iterator<Item = f64>) -> Option<usize> {
        self.axes.iter().zip(point).try_fold(0, |cell, (times, t)| {
            let place = count_below(times, t);
            (place < times.len()).then_some(cell * times.len() + place)
        })
    }

    /// Replaces each value by the sum over the cells that are not after it on any axis.
    pub(crate) fn cumulate(&self, values: &mut [f64]) {
        let mut stride = 1;
        for times in self.axes.iter().rev() {
            for slab in values.chunks_mut((stride * times.len()).max(1)) {
                (stride..slab.len()).for_each(|k| slab[k] += slab[k - stride]);
            }
            stride *= times.len();
        }
    }

    /// The values at any points of a function that can only be evaluated on whole lattices.
    pub(crate) fn at_points(
        at: ArrayView2<f64>,
        evaluate: impl Fn(&Self) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        Ok(Self::tracked_at_points(at, |on| evaluate(on).map(Tracked::constant))?.into_values())
    }

    /// The same, with derivatives.
    pub(crate) fn tracked_at_points<'a>(
        at: ArrayView2<f64>,
        evaluate: impl Fn(&Self) -> Result<Tracked<'a>>,
    ) -> Result<Tracked<'a>> {
        Self::in_batches(at, &evaluate)
    }

    fn in_batches<'a>(
        at: ArrayView2<f64>,
        evaluate: &dyn Fn(&Self) -> Result<Tracked<'a>>,
    ) -> Result<Tracked<'a>> {
        let (mut values, mut order) = (Vec::new(), Vec::new());
        for (lattice, points, cells) in Self::batches(at) {
            checkpoint()?;
            values.push(evaluate(&lattice)?.take(cells));
            order.extend(points);
        }
        let values = Tracked::concat(&values);
        Ok(if order.is_sorted() { values } else { values.sum_into(order, at.nrows()) })
    }

    /// A lattice over some points, with those points and their cells. Points that are too scattered
    /// for one lattice are taken in batches.
    pub(crate) fn batches(at: ArrayView2<f64>) -> Vec<(Self, Vec<u32>, Vec<u32>)> {
        let over = |points: &[u32]| {
            let times = |axis| points.iter().map(|&point| at[(point as usize, axis)]).collect();
            Self::new((0..at.ncols()).map(times).collect())
        };
        let locate = |lattice: Self, points: &[u32]| {
            let cell = |&point: &u32| {
                let places = lattice.axes.iter().zip(at.row(point as usize));
                places.fold(0, |cell, (times, &t)| {
                    cell * times.len() + times.partition_point(|&time| time < t)
                }) as u32
            };
            let cells = points.iter().map(cell).collect();
            (lattice, points.to_vec(), cells)
        };
        let mut points: Vec<u32> = (0..at.nrows() as u32).collect();
        let whole = over(&points);
        let cells: f64 = whole.axes.iter().map(|times| times.len() as f64).product();
        if cells <= SCATTERED_CELLS.max(4.0 * points.len() as f64) {
            return vec![locate(whole, &points)];
        }
        points.sort_by_key(|&point| ordered(at[(point as usize, 0)]));
        let batch = SCATTERED_CELLS.powf(1.0 / at.ncols() as f64) as usize;
        points.chunks(batch).map(|points| locate(over(points), points)).collect()
    }
}

/// How many of the ascending `times` are earlier than `t` and not tied with it.
fn count_below(times: &[f64], t: f64) -> usize {
    times.partition_point(|&time| time * (1.0 + TIE_TOLERANCE) < t)
}

/// How many of `rows` are at risk for every one of `outcomes` at each point of `lattice`.
pub(crate) fn at_risk(outcomes: &[&Outcome], rows: Range<usize>, lattice: &Lattice) -> Vec<f64> {
    let places = |(outcome, times): (&&Outcome, &Vec<f64>)| {
        let followed = times.iter().filter(|&&t| t <= outcome.horizon * (1.0 + TIE_TOLERANCE));
        let places = followed.map(|&t| count_below(&outcome.times, t) as u32).collect();
        // A search among a few places is quicker than a table that outgrows the cache.
        (Counter::new(places, rows.len().min(64 * times.len() + (1 << 14))), times.len())
    };
    let places: Vec<_> = outcomes.iter().zip(&lattice.axes).map(places).collect();
    let delayed = (0..outcomes.len()).filter(|&axis| outcomes[axis].entry.is_some());
    let delayed = delayed.fold(0usize, |mask, axis| mask | 1 << axis);
    // A row marks the far corners of its box, with signs; counts make the subtraction exact.
    let mut counts = vec![0.0; lattice.cells()];
    for corner in (0..1usize << outcomes.len()).filter(|corner| corner & !delayed == 0) {
        let sign = if corner.count_ones() % 2 == 0 { 1.0 } else { -1.0 };
        let mut cells = vec![Some(0u32); rows.len()];
        for (axis, (outcome, (places, side))) in outcomes.iter().zip(&places).enumerate() {
            let edges = outcome.entry.as_ref().filter(|_| corner >> axis & 1 == 1);
            let (edges, side) = (&edges.unwrap_or(&outcome.exit)[rows.clone()], *side as u32);
            update(&mut cells, |k, cell| {
                let reached = places.below(edges[k]);
                *cell = cell.filter(|_| reached > 0).map(|cell| cell * side + side - reached);
            });
        }
        cells.into_iter().flatten().for_each(|cell| counts[cell as usize] += sign);
    }
    lattice.cumulate(&mut counts);
    counts.reverse();
    counts
}
