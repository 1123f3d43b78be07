//! Factors that are kept as codes, and their indicator columns for the work that needs those.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::part::{Part, Term};
use crate::error::{check_length, check_size, require};
use crate::numeric::lanes::{Lane, Panels, WIDTH, ZERO, tabulate};
use crate::runtime::checkpoint;
use crate::{Result, limits, memory};

/// Some indicators of one factor, as the caller gave them.
#[derive(Clone)]
pub(crate) struct Indicators<'a> {
    /// How many plain covariates come before them.
    pub(crate) after: usize,
    pub(crate) names: Vec<String>,
    pub(crate) codes: ArrayView1<'a, u32>,
}

/// The factors of one part. Their indicators are numbered through all of them, as *levels*.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Levels {
    /// By factor and then by row of the part: its level, or `u32::MAX` for the reference.
    codes: Vec<Vec<u32>>,
    /// By level.
    factor_of: Vec<usize>,
    /// Each term in the caller's order: its position among the plain terms and then the levels.
    order: Vec<usize>,
    names: Vec<String>,
}

impl Levels {
    pub(super) fn new(factors: &[Indicators], part: &Part) -> Result<Self> {
        require(part.factors.is_empty(), "a factor as codes does not go with terms that vary")?;
        let (plain, mut all) = (part.names.len(), part.names.clone());
        let (mut codes, mut factor_of, mut keys) =
            (Vec::new(), Vec::new(), (0..plain).map(|k| (k, 1)).collect::<Vec<_>>());
        for (index, factor) in factors.iter().enumerate() {
            check_length("a factor's codes", part.input_rows, factor.codes.len())?;
            let (first, count) = (factor_of.len() as u32, factor.names.len() as u32);
            let level = |code: u32| if code < count { first + code } else { u32::MAX };
            codes.push(tabulate(part.sets.rows(), |row| {
                level(factor.codes[part.sets.order[row] as usize])
            }));
            factor_of.resize((first + count) as usize, index);
            keys.resize(plain + factor_of.len(), (factor.after, 0));
            all.extend(factor.names.iter().cloned());
        }
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by_key(|&k| keys[k]);
        Ok(Self { names: order.iter().map(|&k| all[k].clone()).collect(), codes, factor_of, order })
    }

    pub(super) fn count(&self) -> usize {
        self.factor_of.len()
    }

    pub(super) fn names(&self) -> &[String] {
        &self.names
    }

    pub(super) fn order(&self) -> &[usize] {
        &self.order
    }

    /// The inverse of [`Self::order`].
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
        self.codes
            .iter()
            .map(move |own| own[row])
            .filter(|&level| level != u32::MAX)
            .map(|level| level as usize)
    }

    /// A row's indicators of four levels from `first`, unless it has none of them.
    #[inline(always)]
    pub(super) fn lane(&self, row: usize, first: usize) -> Option<Lane> {
        let mut lane = None;
        for place in
            self.of(row).map(|level| level.wrapping_sub(first)).filter(|&place| place < WIDTH)
        {
            lane.get_or_insert(ZERO)[place] = 1.0;
        }
        lane
    }

    /// For each level, whether a few clusters may hold much of some amount in it or in its reference.
    /// `amounts` gives a row's own, and that of its whole cluster.
    pub(super) fn concentrated(&self, amounts: impl Fn(usize) -> (f64, f64)) -> Vec<bool> {
        let mut sums = vec![(0.0, 0.0); self.count() + self.codes.len()];
        for (factor, codes) in self.codes.iter().enumerate() {
            for (row, &level) in codes.iter().enumerate() {
                let (own, all) = amounts(row);
                let sum = &mut sums[(level as usize).min(self.count() + factor)];
                *sum = (sum.0 + own, sum.1 + own * all);
            }
        }
        // This bounds the sum of the clusters' squared shares, which five with 30% take past 0.018.
        let thin = |k: usize| sums[k].1 > 0.015 * sums[k].0.powi(2);
        (0..self.count())
            .map(|level| thin(level) || thin(self.count() + self.factor_of[level]))
            .collect()
    }

    /// The part of the plain terms, with the levels among them. It has no rows of the design until
    /// [`Part::dense`] is asked for them.
    pub(super) fn added_to(self, mut part: Part) -> Part {
        let (plain, panels) = (part.names.len(), Arc::clone(&part.design.panels));
        let terms = self.order.iter().map(|&k| (k < plain).then_some(k + 1));
        let sources: Vec<_> =
            [Some(0)].into_iter().chain(terms).chain(part.offset.map(Some)).collect();
        part.design = part.design.with_indicators(&sources);
        let term = |column| Term { column, function: 0, scale: part.design.scale[column] };
        part.terms.list = (1..=self.order.len()).map(term).collect();
        (part.offset, part.names) = (part.offset.map(|_| sources.len() - 1), self.names.clone());
        part.compact = Some(Compact { levels: self, panels, sources, dense: OnceLock::new() });
        part
    }
}

/// A design whose indicator columns are made only when they are first needed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Compact {
    levels: Levels,
    /// The plain columns, and each column's place among those.
    panels: Arc<Panels>,
    sources: Vec<Option<usize>>,
    #[serde(skip)]
    dense: OnceLock<Box<Part>>,
}

impl Part {
    /// The part with every row of its design.
    pub(crate) fn dense(&self) -> Result<&Self> {
        let Some(Compact { levels, panels, sources, dense }) = &self.compact else {
            return Ok(self);
        };
        if let Some(known) = dense.get() {
            return Ok(known);
        }
        let (cells, plain) =
            ((self.sets.rows() * sources.len()) as f64, levels.order.len() - levels.count());
        check_size("the design's size", cells, limits::TABLE_CELLS, "use fewer terms or levels")?;
        memory::require("the indicators of the factors' levels", 8.0 * cells)?;
        let value = |row: usize, column: usize| match sources.get(column) {
            Some(Some(source)) => panels.get(row, *source),
            Some(None) => {
                let level = levels.order[column - 1] - plain;
                f64::from(levels.codes[levels.factor_of[level]][row] == level as u32)
            }
            None => 0.0,
        };
        let panel = |first: usize| {
            checkpoint().map(|()| {
                tabulate(self.sets.rows(), |row| std::array::from_fn(|k| value(row, first + k)))
            })
        };
        let mut part = Self { compact: None, ..self.clone() };
        part.design.panels =
            Arc::new(Panels((0..sources.len()).step_by(WIDTH).map(panel).collect::<Result<_>>()?));
        Ok(dense.get_or_init(|| Box::new(part)))
    }
}
