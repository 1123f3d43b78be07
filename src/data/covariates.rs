use ndarray::{ArrayBase, ArrayView1, ArrayView2, Axis, CowRepr, Ix1, aview_mut2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::{check_length, check_rows, check_size};
use crate::lanes::{CHUNK, Lane, Panels, RUN, WIDTH, ZERO, add};
use crate::runtime::checkpoint;
use crate::{Result, limits};

/// A column whose spread is a smaller share of its size varies by rounding error alone.
const CONSTANT: f64 = 1e-14;

/// One number for each row, made from an owned array or from a view.
// Spelled out because ndarray's own alias, `CowArray`, is invariant in its lifetime.
pub type Column<'a> = ArrayBase<CowRepr<'a, f64>, Ix1, f64>;

/// Named columns of covariates, borrowed or owned. Models add their own baseline or intercepts.
#[derive(Debug, Clone, Default)]
pub struct Covariates<'a> {
    pub(crate) names: Vec<String>,
    pub(crate) columns: Vec<Column<'a>>,
}

impl<'a> Covariates<'a> {
    /// No covariates.
    pub fn none() -> Self {
        Self::default()
    }

    /// The columns of a matrix, in any memory layout.
    pub fn new(names: &[&str], matrix: ArrayView2<'a, f64>) -> Result<Self> {
        check_length("the list of covariate names", matrix.ncols(), names.len())?;
        let add = |so_far: Self, (k, name): (usize, &&str)| {
            so_far.with(name, matrix.index_axis_move(Axis(1), k))
        };
        Ok(names.iter().enumerate().fold(Self::none(), add))
    }

    /// These covariates and one more.
    #[must_use]
    pub fn with(mut self, name: &str, column: impl Into<Column<'a>>) -> Self {
        self.names.push(name.to_owned());
        self.columns.push(column.into());
        self
    }

    pub(crate) fn views(&self) -> Vec<ArrayView1<'_, f64>> {
        self.columns.iter().map(|column| column.view()).collect()
    }

    pub(crate) fn check(&self, rows: usize) -> Result<()> {
        let (terms, remedy) = (self.names.len() as f64, "use fewer terms or levels");
        check_size("the number of terms", terms, limits::TERMS, remedy)?;
        check_size("the design's size", terms * rows as f64, limits::TABLE_CELLS, remedy)?;
        let check = |(name, column): (&String, &Column)| {
            let what = format!("covariate '{name}'");
            check_length(&what, rows, column.len())?;
            // Squares of larger values would overflow.
            let valid = |value: &f64| value.abs() < 1e150;
            if column.fold(true, |all, value| all & valid(value)) {
                return Ok(());
            }
            check_rows(&what, "finite and below 1e150 in size", column.iter().map(valid))
        };
        let checks: Vec<_> = self.names.par_iter().zip(&self.columns).map(check).collect();
        checks.into_iter().collect()
    }
}

pub(crate) fn check_weights(weights: Option<ArrayView1<f64>>, rows: usize) -> Result<()> {
    let Some(weights) = weights else { return Ok(()) };
    check_length("weights", rows, weights.len())?;
    let valid = weights.iter().map(|w| *w == 0.0 || (1e-100..1e100).contains(w));
    check_rows("weights", "zero, or between 1e-100 and 1e100", valid)
}

/// A design in the solver's units. Column 0 is all ones. Covariate `j` is column `j + 1`, centred
/// and scaled to at most one in size, or all zeros if it is constant.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Standardized {
    pub(crate) panels: Panels,
    /// For each panel, the centre in each stratum.
    centres: Vec<Vec<Lane>>,
    pub(crate) scale: Vec<f64>,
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
            checkpoint()?;
            let mut panel = vec![ZERO; rows.len() + 1];
            for (run, places) in places.chunks(RUN).enumerate() {
                let mut lanes = [ZERO; RUN];
                for (k, column) in (first..first + WIDTH)
                    .filter_map(|c| Some((c - first, columns.get(c.checked_sub(1)?)?)))
                {
                    let values = column.slice(s![run * RUN..run * RUN + places.len()]);
                    aview_mut2(&mut lanes[..places.len()]).column_mut(k).assign(&values);
                }
                places.iter().zip(lanes).for_each(|(&place, lane)| panel[place as usize] = lane);
            }
            panel.pop();
            let (centres, scale) = standardize(&mut panel, starts, first, local);
            Ok((panel, (centres, scale)))
        };
        let built = (0..columns.len() + 1).into_par_iter().step_by(WIDTH).map(build);
        let (panels, (centres, scale)): (_, (_, Vec<_>)) = built.collect::<Result<_>>()?;
        Ok(Self { panels: Panels(panels), centres, scale: scale.into_flattened() })
    }

    pub(crate) fn centre(&self, stratum: usize, column: usize) -> f64 {
        self.centres[column / WIDTH][stratum][column % WIDTH]
    }

    /// A new value of a column, in the solver's units.
    pub(crate) fn convert(&self, stratum: usize, column: usize, value: f64) -> f64 {
        (value - self.centre(stratum, column)) / self.scale[column]
    }
}

/// The sum, the least and the greatest of each place.
fn summarize(rows: &[Lane]) -> [Lane; 3] {
    let merge = |[mut sum, low, high]: [Lane; 3], other: [Lane; 3]| {
        add(&mut sum, other[0]);
        let low = std::array::from_fn(|k| if other[1][k] < low[k] { other[1][k] } else { low[k] });
        let high =
            std::array::from_fn(|k| if other[2][k] > high[k] { other[2][k] } else { high[k] });
        [sum, low, high]
    };
    let empty = [ZERO, [f64::INFINITY; WIDTH], [f64::NEG_INFINITY; WIDTH]];
    let chunk = |rows: &[Lane]| rows.iter().fold(empty, |so_far, &row| merge(so_far, [row; 3]));
    if rows.len() <= CHUNK {
        return chunk(rows);
    }
    rows.par_chunks(CHUNK).map(chunk).collect::<Vec<_>>().into_iter().fold(empty, merge)
}

fn standardize(
    panel: &mut [Lane],
    starts: &[u32],
    first: usize,
    local: usize,
) -> (Vec<Lane>, Lane) {
    let strata = || starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
    let summaries: Vec<_> = strata().map(|rows| (rows.len(), summarize(&panel[rows]))).collect();
    let mut overall = ZERO;
    summaries.iter().for_each(|(_, [sum, ..])| add(&mut overall, *sum));
    let (mut centres, mut spread, mut size) = (Vec::new(), ZERO, ZERO);
    for (count, [sum, low, high]) in summaries {
        let centre: Lane = std::array::from_fn(|k| match first + k <= local && count > 0 {
            true => (sum[k] / count as f64).clamp(low[k], high[k]),
            false => overall[k] / panel.len().max(1) as f64,
        });
        for k in (0..WIDTH).filter(|_| count > 0) {
            spread[k] = spread[k].max(high[k] - centre[k]).max(centre[k] - low[k]);
            size[k] = size[k].max(centre[k].abs());
        }
        centres.push(centre);
    }
    let varies: [bool; WIDTH] =
        std::array::from_fn(|k| spread[k] > (CONSTANT * size[k]).max(1e-150));
    let factor: Lane = std::array::from_fn(|k| if varies[k] { 1.0 / spread[k] } else { 0.0 });
    let ones: Lane = std::array::from_fn(|k| f64::from(first + k == 0));
    for (rows, centre) in strata().zip(&centres) {
        panel[rows].par_iter_mut().with_min_len(CHUNK).for_each(|row| {
            *row = std::array::from_fn(|k| (row[k] - centre[k]) * factor[k] + ones[k]);
        });
    }
    (centres, std::array::from_fn(|k| if varies[k] { spread[k] } else { 1.0 }))
}
