//! The levels of factors that are kept as codes.

use super::part::Part;
use crate::common::*;
use crate::data::Level;
use crate::numeric::lanes::{Lane, Panels, WIDTH, ZERO};

/// The factors of one part. Their indicators are numbered through all of them, as *levels*.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Levels {
    /// By factor and then by row of the part: its level, or `u32::MAX` for the reference.
    codes: Vec<Vec<u32>>,
    /// By level.
    factor_of: Vec<usize>,
    /// Each term in the caller's order: its position among the plain terms and then the levels.
    pub(super) order: Vec<usize>,
    pub(super) names: Vec<String>,
}

impl Levels {
    /// The levels that are `given` by input row, beside the plain terms of `part`.
    pub(super) fn new(given: &[Level], part: &Part) -> Result<Self> {
        let Part { names: plain, sets, input_rows, .. } = part;
        let (mut codes, mut factor_of) = (Vec::new(), Vec::new());
        let together =
            |a: &Level, b: &Level| a.codes.as_ptr() == b.codes.as_ptr() && a.code < b.code;
        for factor in given.chunk_by(together) {
            check_length("a factor's codes", *input_rows, factor[0].codes.len())?;
            let level = |row: usize| {
                let code = factor[0].codes[sets.order[row] as usize];
                let place = factor.binary_search_by_key(&code, |level| level.code);
                place.map_or(u32::MAX, |place| (factor_of.len() + place) as u32)
            };
            codes.push(tabulate(sets.order.len(), level));
            factor_of.resize(factor_of.len() + factor.len(), codes.len() - 1);
        }
        let level = |k: usize| k.checked_sub(plain.len()).map(|k| &given[k]);
        let mut order: Vec<usize> = (0..plain.len() + given.len()).collect();
        order.sort_by_key(|&k| level(k).map_or((k, true), |level| (level.after, false)));
        let name = |&k: &usize| level(k).map_or_else(|| &plain[k], |level| &level.name).clone();
        Ok(Self { names: order.iter().map(name).collect(), codes, factor_of, order })
    }

    pub(super) fn count(&self) -> usize {
        self.factor_of.len()
    }

    /// The inverse of `order`.
    pub(super) fn places(&self) -> Vec<usize> {
        let mut places = vec![0; self.order.len()];
        self.order.iter().enumerate().for_each(|(place, &k)| places[k] = place);
        places
    }

    /// Coefficients in the caller's order, as the plain terms' and then the levels'.
    pub(super) fn joined(&self, beta: &Array1<f64>) -> Array1<f64> {
        beta.select(Axis(0), &self.places())
    }

    /// A row's levels.
    #[inline(always)]
    pub(super) fn of(&self, row: usize) -> impl Iterator<Item = usize> {
        let levels = self.codes.iter().map(move |factor| factor[row]);
        levels.filter(|&level| level != u32::MAX).map(|level| level as usize)
    }

    /// A row's indicators of four levels from `first`, unless it has none of them.
    #[inline(always)]
    pub(super) fn lane(&self, row: usize, first: usize) -> Option<Lane> {
        let mut lane = None;
        let places = self.of(row).map(|level| level.wrapping_sub(first));
        places.filter(|&k| k < WIDTH).for_each(|k| lane.get_or_insert(ZERO)[k] = 1.0);
        lane
    }

    /// For each level, whether a few clusters may hold much of some amount in it or in its reference.
    /// `amounts` gives a row's own, and that of its whole cluster.
    pub(super) fn concentrated(&self, amounts: impl Fn(usize) -> (f64, f64)) -> Vec<bool> {
        let mut sums = vec![(0.0, 0.0); self.count() + self.codes.len()];
        for (factor, codes) in self.codes.iter().enumerate() {
            for (row, &level) in codes.iter().enumerate() {
                let (amount, of_cluster) = amounts(row);
                let sum = &mut sums[(level as usize).min(self.count() + factor)];
                *sum = (sum.0 + amount, sum.1 + amount * of_cluster);
            }
        }
        // The ratio bounds the sum of the clusters' squared shares from above. Five clusters that
        // hold 30% between them give that sum at least 5 × 0.06² = 0.018.
        let thin = |k: usize| sums[k].1 > 0.015 * sums[k].0.powi(2);
        let reference = |level: usize| self.count() + self.factor_of[level];
        (0..self.count()).map(|level| thin(level) || thin(reference(level))).collect()
    }
}

/// A design whose indicator columns are made only when they are first needed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Compact {
    pub(super) levels: Levels,
    /// The plain columns, and each column's place among those.
    pub(super) panels: Arc<Panels>,
    pub(super) sources: Vec<Option<usize>>,
}

impl Compact {
    /// One cell of the whole design.
    pub(super) fn value(&self, row: usize, column: usize) -> f64 {
        let levels = &self.levels;
        match self.sources.get(column) {
            Some(Some(source)) => self.panels.get(row, *source),
            Some(None) => {
                let level = levels.order[column - 1] - (levels.order.len() - levels.count());
                f64::from(levels.codes[levels.factor_of[level]][row] == level as u32)
            }
            None => 0.0,
        }
    }
}
