//! A lattice that stands in for a vast grid, where an estimate has no near-linear form.
//!
//! The lattice's error has two parts. One falls as the square of its step, and a lattice of twice the
//! step measures it. The other comes from the grid's own steps and falls as `1 / n`, so a subsample,
//! on which the full pass is cheap, measures it. Both are taken out, and the lattice serves only if
//! what may be left of them is within the tolerance.

use super::sample::Sample;
use super::{Method, series};
use crate::common::*;
use crate::curves::Quantity;
use crate::data::Lattice;
use crate::numeric::distinct;
use crate::numeric::lanes::add;
use crate::runtime::join;
use crate::surface::grid::levels::Levels;

/// The most error that may be left, which is half of what is promised.
const TOLERANCE: f64 = 1e-5;
/// The steps of the first lattice that is tried, and of the finest.
const SIZES: (usize, usize) = (400, 1600);
/// The cells of the subsample's grid.
const SUBSAMPLE: f64 = 5e7;

/// `Σ w x(i) y(j)` over the subjects, for each cell. On each axis, a subject has its own value in the
/// cell where it leaves, the cell's `whole` value in each earlier one, and zero later.
fn products(weights: &[f64], last: [&[(u32, f64)]; 2], whole: [&[f64]; 2]) -> Array2<f64> {
    let shape = (whole[0].len() + 1, whole[1].len() + 1);
    let mut sums = Array2::from_elem(shape, [0.0; 4]);
    for ((&w, &(i, x)), &(j, y)) in weights.iter().zip(last[0]).zip(last[1]) {
        add(&mut sums[(i as usize, j as usize)], [w, w * x, w * y, w * x * y]);
    }
    // The sums of `w` and `w y` then run over the later rows, and of `w` and `w x` the later columns.
    for (axis, lanes) in [(0, [0, 2]), (1, [0, 1])] {
        for line in sums.lanes_mut(Axis(axis)) {
            let mut later = [0.0; 2];
            for cell in line.into_iter().rev() {
                (0..2).for_each(|k| {
                    (cell[lanes[k]], later[k]) = (later[k], later[k] + cell[lanes[k]])
                });
            }
        }
    }
    Array2::from_shape_fn((shape.0 - 1, shape.1 - 1), |(i, j)| {
        let [both, first, second, product] = sums[(i + 1, j + 1)];
        let (a, b) = (whole[0][i], whole[1][j]);
        a * b * both + b * first + a * second + product
    })
}

/// Prentice and Cai's estimate is the margins times `Q = 1 + ∫ Q dB`, where `dB` is the mean product
/// of the two martingales' steps over those at risk. Here each cell has one `dB`.
fn prentice_cai(axes: [&Levels; 2], weights: &[f64], edges: &[Vec<usize>; 2]) -> Array2<f64> {
    // For each axis: the martingales and the shares of the hazard that is spent at risk.
    let [first, second] = [0, 1].map(|axis| {
        let (shares, edges) = (axes[axis].surviving_shares(weights), &edges[axis]);
        let mut hazard = vec![0.0];
        shares.iter().for_each(|share| hazard.push(hazard[hazard.len() - 1] + 1.0 / share - 1.0));
        let falls: Vec<f64> =
            edges.windows(2).map(|ends| hazard[ends[0]] - hazard[ends[1]]).collect();
        let subject = |&level: &u32| {
            let time = level.div_ceil(2) as usize;
            let Some(cell) = edges.partition_point(|&edge| edge < time).checked_sub(1) else {
                return Default::default();
            };
            let spent = hazard[edges[cell]] - hazard[time];
            let failure = f64::from(level % 2) / shares[time - 1];
            ((cell as u32 + 1, failure + spent), (cell as u32 + 1, spent / falls[cell]))
        };
        let (steps, exposed): (Vec<_>, Vec<_>) = axes[axis].of.iter().map(subject).unzip();
        (steps, exposed, vec![1.0; falls.len()], falls)
    });
    let steps = products(weights, [&first.0, &second.0], [&first.3, &second.3])
        / products(weights, [&first.1, &second.1], [&first.2, &second.2]);
    let mut table = Array2::<f64>::ones((edges[0].len(), edges[1].len()));
    for ((i, j), step) in steps.indexed_iter() {
        let (before, sides) = (table[(i, j)], table[(i + 1, j)] + table[(i, j + 1)]);
        table[(i + 1, j + 1)] =
            (sides - before + step * (sides + before) / 4.0) / (1.0 - step / 4.0);
    }
    let [a, b] = axes.map(|axis| axis.kaplan_meier(weights));
    table.indexed_iter_mut().for_each(|((i, j), value)| *value *= a[edges[0][i]] * b[edges[1][j]]);
    table
}

/// A quantity at each corner of a table of survival, with `F` at the cells' centres.
fn measure(quantity: Quantity, table: Array2<f64>) -> Array2<f64> {
    if quantity == Quantity::Survival {
        return table;
    }
    let mut sums = Array2::from_elem(table.dim(), [0.0; 2]);
    for (i, j) in ndarray::indices((table.nrows() - 1, table.ncols() - 1)) {
        let [a, b, c, d] = [(i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)].map(|at| table[at]);
        let (mass, centre) = (a - b - c + d, (a + b + c + d) / 4.0);
        let product = (a - b + c - d) * (a - c + b - d) / 4.0;
        sums[(i + 1, j + 1)] = match quantity {
            Quantity::Concordance => [centre * mass, product],
            _ => [mass, product / centre],
        };
    }
    for axis in 0..2 {
        sums.accumulate_axis_inplace(Axis(axis), |&earlier, sum| add(sum, earlier));
    }
    sums.mapv(|[first, second]| match quantity {
        Quantity::Concordance => (first - second) / (first + second),
        Quantity::CrossRatio => first / second,
        _ => second / first,
    })
}

impl Sample<'_> {
    /// At each point, the value from a lattice of about `size` steps, and the part of its error that
    /// was taken out.
    fn extrapolated(
        &self,
        quantity: Quantity,
        axes: [&Levels; 2],
        lattice: &Lattice,
        size: usize,
    ) -> Result<Vec<(f64, f64)>> {
        let weights = self.weights.values();
        let places = [0, 1].map(|axis| axes[axis].places(&lattice.axes[axis]));
        let wide = [0, 1].map(|axis| axes[axis].edges(size / 2, &places[axis]));
        let halved = wide.each_ref().map(|edges| {
            let steps = edges.windows(2).flat_map(|ends| [ends[0].midpoint(ends[1]), ends[1]]);
            distinct(steps.chain([0]).collect())
        });
        let among = |edges: &[usize], places: &[usize]| -> Vec<usize> {
            places.iter().map(|place| edges.partition_point(|edge| edge < place)).collect()
        };
        let select = |table: &Array2<f64>, edges: &[Vec<usize>; 2], places: &[Vec<usize>; 2]| {
            let [rows, columns] = [0, 1].map(|axis| among(&edges[axis], &places[axis]));
            table.select(Axis(0), &rows).select(Axis(1), &columns)
        };
        let (fine, rough) = if self.method == Method::Dabrowska {
            let times = |k: usize| halved[k].iter().map(|&edge| axes[k].time_of(edge)).collect();
            let corners = Lattice { axes: vec![times(0), times(1)] };
            let values = series::dabrowska(axes, weights, &corners)?;
            let [rows, columns] = halved.each_ref().map(Vec::len);
            let fine = Array2::from_shape_fn((rows, columns), |(i, j)| values[i * columns + j]);
            let rough = select(&fine, &halved, &wide);
            (fine, rough)
        } else {
            join(|| prentice_cai(axes, weights, &halved), || prentice_cai(axes, weights, &wide))
        };
        let [fine, rough] = [(fine, &halved), (rough, &wide)]
            .map(|(table, edges)| select(&measure(quantity, table), edges, &places));
        let errors = (&fine - &rough) / 3.0;
        Ok(fine.iter().zip(errors).map(|(fine, error)| (fine + error, error)).collect())
    }

    /// The values from a lattice, unless it cannot be shown to be close to the full pass.
    pub(super) fn stand_in(
        &self,
        quantity: Quantity,
        axes: [&Levels; 2],
        lattice: &Lattice,
    ) -> Result<Option<Vec<f64>>> {
        if !axes.iter().all(|axis| axis.is_nearly_untied()) {
            return Ok(None);
        }
        let cells = axes[0].times.len() as f64 * axes[1].times.len() as f64;
        let stride = (cells / SUBSAMPLE).sqrt().ceil() as usize;
        let order = axes[0].sort(&axes[1].sorted().0).0;
        let few = self.subsample(order.into_iter().skip(stride / 2).step_by(stride));
        let levels = few.levels(lattice);
        let exact = few.on_grid(quantity, [&levels[0], &levels[1]], lattice)?;
        let places = [0, 1].map(|axis| axes[axis].places(&lattice.axes[axis]));
        let mut size = SIZES.0;
        loop {
            let small = few.extrapolated(quantity, [&levels[0], &levels[1]], lattice, size)?;
            let (mut values, mut excess) = (Vec::new(), 0.0f64);
            let large = self.extrapolated(quantity, axes, lattice, size)?;
            for (k, (value, smooth)) in large.into_iter().enumerate() {
                let steps = (exact.values()[k] - small[k].0) / stride as f64;
                if places[0][k / places[1].len()] == 0 || places[1][k % places[1].len()] == 0 {
                    values.push(value);
                    continue;
                }
                let room = TOLERANCE - steps.abs() / 8.0;
                let known = room > 0.0 && smooth.is_finite();
                excess = excess.max(if known { smooth.abs() / 2.0 / room } else { f64::INFINITY });
                values.push(value + steps);
            }
            if excess <= 1.0 || size == SIZES.1 {
                return Ok((excess <= 1.0).then_some(values));
            }
            size = ((1.15 * size as f64 * excess.sqrt()) as usize).min(SIZES.1);
        }
    }
}
