//! Terms that cannot be estimated, and the profiles at which a fit without them still holds.
//!
//! Such a term is, in the data, a combination of the others and the strata. A profile that obeys
//! the same relation has the same prediction whatever the term's coefficient is. Any other has
//! none.

use super::{Covariates, Groups};
use crate::common::*;
use crate::numeric::linalg::{inverse, product};

/// A fit, and for each design the terms that had to be left out of it.
///
/// `designs` holds each one's part and its droppable terms. `fit` takes the terms to leave out.
pub(crate) fn without_aliased<T>(
    designs: &[(&str, &[String])],
    fit: &mut dyn FnMut(&[Vec<String>]) -> Result<T>,
) -> Result<(T, Vec<Vec<String>>)> {
    let mut dropped = vec![Vec::new(); designs.len()];
    loop {
        let (part, terms) = match fit(&dropped) {
            Err(Error::Collinear { part, terms }) => (part, terms),
            found => return Ok((found?, dropped)),
        };
        // The droppable terms go first, so that the error names the others alone.
        let mut changed = false;
        let named = designs.iter().zip(&mut dropped).filter(|(design, _)| design.0 == part);
        for ((_, droppable), gone) in named {
            for term in &terms {
                if droppable.contains(term) && !gone.contains(term) {
                    gone.push(term.clone());
                    changed = true;
                }
            }
        }
        if !changed {
            return Err(Error::Collinear { part, terms });
        }
    }
}

/// How the terms that were left out of one part follow from those that were kept.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Aliases {
    /// The part's name.
    pub part: String,
    /// All terms of its covariates.
    pub terms: Vec<String>,
    /// Whether each was estimated.
    pub kept: Vec<bool>,
    /// For each stratum, one row of the data. NaN for a stratum that has none.
    anchors: Array2<f64>,
    /// Takes a row's kept terms, less its anchor's, to the others.
    weights: Array2<f64>,
    tolerance: Array1<f64>,
    /// The terms that were left out, and that a curve takes to have no effect.
    pub(crate) excused: Vec<String>,
}

fn positions(flags: &[bool], wanted: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&k| flags[k] == wanted).collect()
}

impl Aliases {
    /// From the `rows` that inform the fit. `None` if no term was dropped.
    pub(crate) fn find(
        part: &str,
        covariates: &Covariates,
        dropped: &[String],
        strata: Option<&Groups>,
        rows: impl FnOnce() -> Result<Vec<usize>>,
    ) -> Result<Option<Self>> {
        if dropped.is_empty() {
            return Ok(None);
        }
        let (terms, rows) = (covariates.terms(), rows()?);
        let kept: Vec<bool> = terms.iter().map(|term| !dropped.contains(term.0)).collect();
        let (held, lost) = (positions(&kept, true), positions(&kept, false));
        let stratum = |row: usize| strata.map_or(0, |strata| strata.codes[row] as usize);
        let shape = (strata.map_or(1, Groups::count), terms.len());
        let mut anchors = Array2::from_elem(shape, f64::NAN);
        for &row in &rows {
            let mut anchor = anchors.row_mut(stratum(row));
            if anchor[0].is_nan() {
                anchor.iter_mut().zip(&terms).for_each(|(slot, term)| *slot = term.1(row));
            }
        }
        // The design is read in chunks, so that it is never copied whole.
        let shifted = |row: usize, j: usize| terms[j].1(row) - anchors[(stratum(row), j)];
        let sum = |each: &dyn Fn(&Array2<f64>) -> Array2<f64>| {
            let chunk = |rows: &[usize]| -> Result<_> {
                let value = |(k, j): (usize, usize)| shifted(rows[k], j);
                checkpoint()?;
                Ok(each(&Array2::from_shape_fn((rows.len(), terms.len()), value)))
            };
            rows.chunks(4096).try_fold(chunk(&[])?, |sum, rows| Ok::<_, Error>(sum + chunk(rows)?))
        };
        let gram = sum(&|values| product(&values.t(), values))?;
        let mut inner = gram.select(Axis(0), &held).select(Axis(1), &held);
        inner.diag_mut().mapv_inplace(|square| square * (1.0 + 1e-14) + 1e-300);
        let solver = inverse(&inner)
            .ok_or_else(|| Error::Numerical("the terms are nearly collinear".into()))?;
        let mut weights = product(&solver, &gram.select(Axis(0), &held).select(Axis(1), &lost));
        // The normal equations lose digits, which two steps on the residuals win back.
        for _ in 0..2 {
            let pull = sum(&|values| {
                let known = values.select(Axis(1), &held);
                product(&known.t(), &(values.select(Axis(1), &lost) - product(&known, &weights)))
            })?;
            weights += &product(&solver, &pull);
        }
        let tolerance = |&j: &usize| {
            let largest = anchors.column(j).fold(0.0, |most: f64, value| most.max(value.abs()));
            1e-6 * (gram[(j, j)] / rows.len() as f64).sqrt() + 1e-12 * largest
        };
        let tolerance = lost.iter().map(tolerance).collect();
        let terms = terms.iter().map(|term| term.0.clone()).collect();
        let (part, excused) = (part.to_owned(), Vec::new());
        Ok(Some(Self { part, terms, kept, anchors, weights, tolerance, excused }))
    }

    /// For a part with so many strata, which was fitted without any of its terms.
    pub(crate) fn of_all(part: &str, terms: Vec<String>, strata: usize) -> Self {
        let (part, count, excused) = (part.to_owned(), terms.len(), terms.clone());
        let (anchors, weights) = (Array2::zeros((strata, count)), Array2::zeros((0, count)));
        let (kept, tolerance) = (vec![false; count], Array1::zeros(count));
        Self { part, terms, kept, anchors, weights, tolerance, excused }
    }

    /// Forgets the first few terms, which were kept and which no profile gives.
    pub(crate) fn skip(&mut self, count: usize) {
        (self.terms, self.kept) = (self.terms.split_off(count), self.kept.split_off(count));
        self.anchors = self.anchors.slice(s![.., count..]).to_owned();
        self.weights = self.weights.slice(s![count.., ..]).to_owned();
    }

    /// The terms that were left out.
    pub(crate) fn lost(&self) -> impl Iterator<Item = &String> {
        self.terms.iter().zip(&self.kept).filter(|term| !term.1).map(|term| term.0)
    }

    /// Which profiles have a curve. That is [`Self::estimable`], except that a multi-state model
    /// takes a term which only some of its transitions lack to have no effect on those.
    ///
    /// # Errors
    /// As [`Self::estimable`].
    pub fn have_curves(&self, values: ArrayView2<f64>, strata: &[u32]) -> Result<Vec<bool>> {
        let mut lenient = Cow::Borrowed(self);
        for (k, _) in self.lost().enumerate().filter(|term| self.excused.contains(term.1)) {
            lenient.to_mut().tolerance[k] = f64::INFINITY;
        }
        lenient.estimable(values, Some(strata))
    }

    /// Which profiles have a prediction. Each is a row of `values`, with a column for each of
    /// [`Self::terms`], in its own one of `strata`. Without strata, each row is instead the
    /// difference between two profiles of one stratum.
    ///
    /// # Errors
    /// If the shapes do not agree, or a stratum is unknown.
    pub fn estimable(&self, values: ArrayView2<f64>, strata: Option<&[u32]>) -> Result<Vec<bool>> {
        check_length("each profile", self.kept.len(), values.ncols())?;
        let mut shifted = values.to_owned();
        if let Some(strata) = strata {
            check_length("the profiles' strata", values.nrows(), strata.len())?;
            let known = strata.iter().all(|&k| (k as usize) < self.anchors.nrows());
            require(known, "a profile's stratum is unknown")?;
            let rows = shifted.outer_iter_mut().zip(strata);
            rows.for_each(|(mut row, &k)| row -= &self.anchors.row(k as usize));
        }
        let [held, lost] =
            [true, false].map(|kept| shifted.select(Axis(1), &positions(&self.kept, kept)));
        let slack = product(&held.abs(), &self.weights.abs()) * 1e-9 + &self.tolerance;
        let excess = (lost - product(&held, &self.weights)).abs() - slack;
        Ok(excess.outer_iter().map(|row: ArrayView1<f64>| !row.iter().any(|&x| x > 0.0)).collect())
    }
}
