//! A design in the solver's units, in which no column is far larger than another or nearly a
//! combination of others.

use ndarray::aview_mut2;

use crate::common::*;
use crate::numeric::lanes::{CHUNK, Lane, Panels, RUN, WIDTH, ZERO, add, update};
use crate::numeric::runs;
use crate::runtime::{exit_point, in_chunks};

/// A column whose spread is a smaller share of its size varies by rounding error alone.
const CONSTANT: f64 = 1e-14;
/// A column with a smaller share of information of its own is replaced by that share.
const ENTANGLED: f64 = 1e-5;
/// A column has outliers if they reach this many times as far as the bulk of its values.
const OUTLYING: f64 = 100.0;

/// A column that was replaced by what earlier columns leave of it, centred and scaled anew.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Replacement {
    column: usize,
    /// Its weight on each column of the design.
    weights: Vec<f64>,
    centres: Vec<f64>,
    scale: f64,
}

/// Column 0 is all ones. Covariate `j` is column `j + 1`, centred and scaled to at most one in
/// size, or all zeros if it is constant.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Standardized {
    /// Parts with the same columns in the same order share these.
    pub(crate) panels: Arc<Panels>,
    /// For each panel, the centre in each stratum.
    centres: Vec<Vec<Lane>>,
    pub(crate) scale: Vec<f64>,
    /// The rounding error that each column may carry.
    noise: Vec<f64>,
    replacements: Vec<Replacement>,
    /// Whether a few values of some column lie far from the rest.
    pub(crate) outliers: bool,
}

impl Standardized {
    /// Takes `rows` of the columns. `starts` divides them into strata, and the first `local`
    /// columns are centred within each stratum; the others keep one centre throughout.
    pub(crate) fn new(
        columns: &[ArrayView1<f64>],
        rows: &[u32],
        starts: &[u32],
        local: usize,
    ) -> Result<Self> {
        // Each column is read in its own order, so that a row costs one miss of the cache for
        // each panel and not one for each column. Rows that are left out go to a spare place.
        let mut places = vec![rows.len() as u32; columns.first().map_or(0, |column| column.len())];
        if !columns.is_empty() {
            rows.iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
        }
        let build = |first: usize| {
            let mut panel = vec![ZERO; rows.len() + 1];
            for (run, places) in places.chunks(RUN).enumerate() {
                let mut lanes = [ZERO; RUN];
                let column = |k: usize| Some((k, columns.get((first + k).checked_sub(1)?)?));
                for (k, column) in (0..WIDTH).filter_map(column) {
                    let values = column.slice(s![run * RUN..run * RUN + places.len()]);
                    aview_mut2(&mut lanes[..places.len()]).column_mut(k).assign(&values);
                }
                places.iter().zip(lanes).for_each(|(&place, lane)| panel[place as usize] = lane);
            }
            panel.pop();
            let units = standardize(&mut panel, starts, first, local);
            Ok((panel, units))
        };
        let built = (0..columns.len() + 1).step_by(WIDTH).in_parallel(build)?;
        let (panels, units): (_, Vec<Units>) = built.into_iter().unzip();
        Ok(Self {
            panels: Arc::new(Panels(panels)),
            scale: units.iter().flat_map(|each| each.scale).collect(),
            noise: units.iter().flat_map(|each| each.noise).collect(),
            outliers: units.iter().any(|each| each.outliers),
            centres: units.into_iter().map(|each| each.centres).collect(),
            replacements: Vec::new(),
        })
    }

    /// The units of a design whose columns are some of these, or with `None` indicators, which are
    /// left as they are. It has no rows.
    pub(crate) fn with_indicators(&self, sources: &[Option<usize>]) -> Self {
        let count = sources.len().div_ceil(WIDTH);
        let source = |column: usize| sources.get(column).copied().flatten();
        let centre = |column: usize, stratum: usize| {
            source(column).map_or(0.0, |k| self.centres[k / WIDTH][stratum][k % WIDTH])
        };
        let lane = |panel, stratum| std::array::from_fn(|k| centre(panel * WIDTH + k, stratum));
        let centres = |panel: usize| (0..self.centres[0].len()).map(|k| lane(panel, k)).collect();
        let each = |values: &[f64], other: f64| {
            (0..count * WIDTH).map(|column| source(column).map_or(other, |k| values[k])).collect()
        };
        Self {
            panels: Arc::new(Panels(vec![Vec::new(); count])),
            centres: (0..count).map(centres).collect(),
            scale: each(&self.scale, 1.0),
            noise: each(&self.noise, 16.0 * f64::EPSILON),
            replacements: Vec::new(),
            outliers: true,
        }
    }

    /// A new row in the solver's units, from the caller's value of some columns. The others, and
    /// the column of ones, are left at zero.
    pub(crate) fn row(
        &self,
        stratum: usize,
        values: impl IntoIterator<Item = (usize, f64)>,
    ) -> Vec<f64> {
        let mut row = vec![0.0; self.panels.width()];
        for (column, value) in values {
            let centre = self.centres[column / WIDTH][stratum][column % WIDTH];
            row[column] = (value - centre) / self.scale[column];
        }
        for step in &self.replacements {
            let value: f64 = row.iter().zip(&step.weights).map(|(x, weight)| x * weight).sum();
            row[step.column] = (value - step.centres[stratum]) / step.scale;
        }
        row
    }

    /// Whether some column is no longer a multiple of one of the caller's.
    pub(crate) fn is_mixed(&self) -> bool {
        !self.replacements.is_empty()
    }

    /// Takes the solver's coefficients of the first `count` covariates to the caller's.
    pub(crate) fn to_caller(&self, count: usize) -> Array2<f64> {
        let mut matrix = Array2::from_diag(&(1.0 / &aview1(&self.scale[1..=count])));
        for step in &self.replacements {
            let column = matrix.dot(&aview1(&step.weights[1..=count])) / step.scale;
            matrix.column_mut(step.column - 1).assign(&column);
        }
        matrix
    }

    /// The inverse of [`Self::to_caller`].
    pub(crate) fn to_solver(&self, count: usize) -> Array2<f64> {
        let mut matrix = Array2::from_diag(&aview1(&self.scale[1..=count]));
        for step in &self.replacements {
            let replaced = matrix.row(step.column - 1).to_owned();
            for (mut row, &weight) in matrix.outer_iter_mut().zip(&step.weights[1..]) {
                row.scaled_add(-weight, &replaced);
            }
            matrix.row_mut(step.column - 1).assign(&(replaced * step.scale));
        }
        matrix
    }

    /// Replaces each covariate that earlier ones nearly explain by what they leave of it, or by
    /// zeros if that is rounding error. Returns whether anything changed, in which case it should
    /// be called again.
    ///
    /// Raw powers of a calendar year lose all their digits in a matrix of products, but only half
    /// of them here. `information` is that of the first covariates, in `size` units of data.
    pub(crate) fn disentangle(
        &mut self,
        information: ArrayView2<f64>,
        size: f64,
        starts: &[u32],
    ) -> bool {
        let (mut changed, noise) = (false, self.noise.clone());
        for (k, pivot, weights) in eliminate(information, |k| size * noise[k + 1].powi(2)) {
            let column = k + 1;
            let mut row = vec![0.0; self.panels.width()];
            row[1..].iter_mut().zip(&weights).for_each(|(slot, &weight)| *slot = weight);
            let lost = self.replacements.iter().any(|step| step.column == column)
                && pivot <= size * noise[column].powi(2);
            let rows = self.panels.0[0].len();
            let mut values = tabulate(rows, |i| match lost {
                true => ZERO,
                false => [0.0, self.panels.dot_row(i, &row), 0.0, 0.0],
            });
            let units = standardize(&mut values, starts, 0, 1);
            let panel = Arc::make_mut(&mut self.panels).0[column / WIDTH].iter_mut();
            panel.zip(values).for_each(|(lane, value)| lane[column % WIDTH] = value[1]);
            let carried: f64 = row.iter().zip(&noise).map(|(w, noise)| w.abs() * noise).sum();
            let scale = units.scale[1];
            self.noise[column] = carried / scale;
            let centres = units.centres.iter().map(|centre| centre[1]).collect();
            self.replacements.push(Replacement { column, weights: row, centres, scale });
            changed = true;
        }
        changed
    }

    /// Disentangles the first `count` covariates of one stratum by their own spread, and gives
    /// those that are constant or collinear.
    pub(crate) fn make_independent(&mut self, count: usize) -> Result<Vec<usize>> {
        let rows = self.panels.0[0].len();
        for round in 0.. {
            let sums = self.panels.gram(|_| 1.0)?;
            let spread = Array2::from_shape_fn((count, count), |(j, k)| {
                sums[(j + 1, k + 1)] - sums[(0, j + 1)] * sums[(0, k + 1)] / sums[(0, 0)]
            });
            if round == ROUNDS || !self.disentangle(spread.view(), rows as f64, &[0, rows as u32]) {
                return Ok(linalg::dependent_columns(&spread, &spread.diag().to_owned()));
            }
        }
        unreachable!()
    }
}

/// The most times that a design is disentangled.
pub(crate) const ROUNDS: usize = 8;

/// Whether [`Standardized::disentangle`] would change a design with this information.
pub(crate) fn is_entangled(information: ArrayView2<f64>) -> bool {
    !eliminate(information, |_| 0.0).is_empty()
}

/// Each column that earlier sound ones nearly explain, or whose own information is below `floor`:
/// its position, that information, and the combination of columns that holds it.
fn eliminate(
    information: ArrayView2<f64>,
    floor: impl Fn(usize) -> f64,
) -> Vec<(usize, f64, Array1<f64>)> {
    let (mut rest, mut weights) = (information.to_owned(), Array2::eye(information.nrows()));
    let mut entangled = Vec::new();
    for k in (0..rest.nrows()).filter(|&k| information[(k, k)] > 0.0) {
        exit_point();
        let (row, combination) = (rest.row(k).to_owned(), weights.row(k).to_owned());
        if row[k] <= (ENTANGLED * information[(k, k)]).max(floor(k)) {
            entangled.push((k, row[k], combination));
            continue;
        }
        for later in (k + 1..rest.nrows()).filter(|&later| row[later] != 0.0) {
            rest.row_mut(later).scaled_add(-row[later] / row[k], &row);
            weights.row_mut(later).scaled_add(-row[later] / row[k], &combination);
        }
    }
    entangled
}

/// The sum, the least and the greatest of each place.
fn summarize(rows: &[Lane]) -> [Lane; 3] {
    let merge = |[mut sum, low, high]: [Lane; 3], [more, min, max]: [Lane; 3]| {
        add(&mut sum, more);
        let low = std::array::from_fn(|k| if min[k] < low[k] { min[k] } else { low[k] });
        let high = std::array::from_fn(|k| if max[k] > high[k] { max[k] } else { high[k] });
        [sum, low, high]
    };
    let empty = [ZERO, [f64::INFINITY; WIDTH], [f64::NEG_INFINITY; WIDTH]];
    let chunk = |rows: &[Lane]| rows.iter().fold(empty, |so_far, &row| merge(so_far, [row; 3]));
    if rows.len() <= CHUNK {
        return chunk(rows);
    }
    let mut summaries = vec![empty; rows.len().div_ceil(CHUNK)];
    in_chunks(&mut summaries, 1, &|k, summary| {
        summary[0] = chunk(&rows[k * CHUNK..rows.len().min((k + 1) * CHUNK)]);
    });
    summaries.into_iter().fold(empty, merge)
}

/// One place of a few hundred evenly spaced rows, ascending.
fn sample(rows: &[Lane], place: usize) -> Vec<f64> {
    let step = rows.len().div_ceil(255).max(1);
    let mut values: Vec<f64> = rows.iter().step_by(step).map(|row| row[place]).collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// The relative rounding error of some values. Those that were stored in single precision fill
/// its digits and no more.
fn precision(values: &[f64]) -> f64 {
    let single = values.iter().all(|&value| f64::from(value as f32) == value);
    let filled = values.iter().any(|&v| v.fract() != 0.0 && (v as f32).to_bits() & 7 != 0);
    if single && filled { f64::from(f32::EPSILON) } else { 16.0 * f64::EPSILON }
}

/// How the columns of one panel were standardized.
struct Units {
    centres: Vec<Lane>,
    scale: Lane,
    noise: Lane,
    outliers: bool,
}

/// A column is centred at its mean, unless outliers would drag that away from the other values.
fn standardize(panel: &mut [Lane], starts: &[u32], first: usize, local: usize) -> Units {
    let summaries: Vec<_> = runs(starts).map(|rows| summarize(&panel[rows])).collect();
    let mut overall = ZERO;
    summaries.iter().for_each(|[sum, ..]| add(&mut overall, *sum));
    let samples: [Vec<f64>; WIDTH] = std::array::from_fn(|k| sample(panel, k));
    let outlying: [bool; WIDTH] = std::array::from_fn(|k| {
        let (values, tenth) = (&samples[k], samples[k].len().div_ceil(10));
        let reach =
            summaries.iter().fold(0.0, |most, [_, low, high]| f64::max(most, high[k] - low[k]));
        values.len() > 2 * tenth
            && reach > OUTLYING * (values[values.len() - 1 - tenth] - values[tenth])
    });
    let median = |sorted: &[f64]| sorted[sorted.len() / 2];
    let (mut centres, mut spread, mut size) = (Vec::new(), ZERO, ZERO);
    for (rows, [sum, low, high]) in runs(starts).zip(summaries) {
        let count = rows.len();
        let is_local = |k: usize| first + k <= local && count > 0;
        let centre: Lane = std::array::from_fn(|k| match (is_local(k), outlying[k]) {
            (true, false) => (sum[k] / count as f64).clamp(low[k], high[k]),
            (true, true) => median(&sample(&panel[rows.clone()], k)),
            (false, false) => overall[k] / panel.len().max(1) as f64,
            (false, true) => median(&samples[k]),
        });
        for k in (0..WIDTH).filter(|_| count > 0) {
            spread[k] = spread[k].max(high[k] - centre[k]).max(centre[k] - low[k]);
            size[k] = size[k].max(centre[k].abs());
        }
        centres.push(centre);
    }
    let varies: [_; WIDTH] = std::array::from_fn(|k| spread[k] > (CONSTANT * size[k]).max(1e-150));
    let factor: Lane = std::array::from_fn(|k| if varies[k] { 1.0 / spread[k] } else { 0.0 });
    let ones: Lane = std::array::from_fn(|k| f64::from(first + k == 0));
    for (rows, centre) in runs(starts).zip(&centres) {
        update(&mut panel[rows], |_, row| {
            *row = std::array::from_fn(|k| (row[k] - centre[k]) * factor[k] + ones[k]);
        });
    }
    Units {
        centres,
        scale: std::array::from_fn(|k| if varies[k] { spread[k] } else { 1.0 }),
        noise: std::array::from_fn(|k| precision(&samples[k]) * (size[k] + spread[k]) * factor[k]),
        outliers: outlying.contains(&true),
    }
}
