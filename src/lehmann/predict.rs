//! What a Lehmann fit says at its own points, with intervals by the delta method.

use super::ratios::{Average, weighted_mean};
use super::{LehmannFit, Link, RatioMean, RatioWeight};
use crate::common::*;
use crate::data::{Lattice, at_risk};
use crate::inference::{Estimates, normal_critical};
use crate::runtime::exit_point;

const NO_GRID: &str = "a cross ratio needs fitted points that form a grid";

/// A quantity at the fitted points.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Prediction {
    /// `S(t1, t2 | Z)`.
    Survival,
    /// `S1(t1 | Z)`.
    FirstMargin,
    /// `S2(t2 | Z)`.
    SecondMargin,
    /// `S / (S1 S2)`.
    DependenceRatio,
    /// The average cross ratio (6), from the origin to the point. The points must form a grid,
    /// over whose cells the hazards are taken as constant.
    CrossRatio,
    /// The cross ratio of section 3.4 within the cell of the grid that ends at the point.
    LocalCrossRatio,
}

/// The linear predictor of each response of each block.
pub(super) type Predictors = [Vec<f64>; 3];

impl LehmannFit {
    /// A row of each design, from the caller's value of each of its terms.
    pub(super) fn design_rows(&self, value: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
        let row = |(index, design): (usize, &crate::data::Standardized)| {
            let terms = 0..self.blocks[if self.is_simple() { 2 } else { index }].slopes.len();
            design.row(0, terms.map(|term| (term + 1, value(index, term))))
        };
        self.designs.iter().enumerate().map(row).collect()
    }

    pub(super) fn predictors(&self, x: impl Fn(usize, usize) -> f64) -> Predictors {
        self.blocks.each_ref().map(|block| {
            let term =
                |(&(k, unit), j): (&(usize, f64), _)| self.theta[k] * unit * x(block.design, j);
            let index: f64 = block.slopes.iter().zip(1..).map(term).sum();
            (0..block.links.len()).map(|k| self.theta[block.intercepts + k] + index).collect()
        })
    }

    pub(super) fn margin(&self, predictors: &Predictors, axis: usize, place: usize) -> f64 {
        let mean =
            |block: usize, k: usize| self.blocks[block].links[k].mean(predictors[block][k])[0];
        let point = self.layout.point_on_margin(axis, place);
        match (place.checked_sub(self.layout.idle[axis]), point) {
            (None, _) => 1.0,
            (_, Some(point)) => mean(2, point),
            (Some(k), None) => mean(axis, k),
        }
    }

    fn margins(&self, predictors: &Predictors, point: usize) -> f64 {
        (0..2).map(|axis| self.margin(predictors, axis, self.layout.places[point][axis])).product()
    }

    pub(super) fn survival(&self, predictors: &Predictors, point: usize) -> f64 {
        let fitted = self.blocks[2].links[point].mean(predictors[2][point])[0];
        if self.is_simple() { fitted } else { fitted * self.margins(predictors, point) }
    }

    pub(super) fn ratio(&self, predictors: &Predictors, point: usize) -> f64 {
        self.survival(predictors, point) / self.margins(predictors, point)
    }

    /// The survival function on the grid, with the margins as row and column zero.
    pub(super) fn table(&self, predictors: &Predictors, grid: &Array2<usize>) -> Array2<f64> {
        let idle = self.layout.idle;
        Array2::from_shape_fn((grid.nrows() + 1, grid.ncols() + 1), |at| match at {
            (0, 0) => 1.0,
            (i, 0) => self.margin(predictors, 0, idle[0] + i - 1),
            (0, j) => self.margin(predictors, 1, idle[1] + j - 1),
            (i, j) => self.survival(predictors, grid[(i - 1, j - 1)]),
        })
    }

    /// With no `average`, each point has the ratio of its own cell.
    fn cross_ratios(
        &self,
        predictors: &Predictors,
        grid: &Array2<usize>,
        average: Option<Average>,
    ) -> Vec<f64> {
        let log = self.table(predictors, grid).mapv(f64::ln);
        let mut values = vec![f64::NAN; self.layout.places.len()];
        for ((i, j), &point) in grid.indexed_iter() {
            let cells = ndarray::indices((i + 1, j + 1)).into_iter();
            let cells = cells.filter(|&at| average.is_some() || at == (i, j));
            values[point] = weighted_mean(&log, cells, average.unwrap_or_default());
        }
        values
    }

    /// A quantity for each profile at each fitted point, profile by profile. It is NaN where the
    /// model puts it outside its range.
    ///
    /// `profiles` has one matrix for each set of covariates of the model, with a row per profile.
    ///
    /// # Errors
    /// If the profiles or `level` are invalid, or a cross ratio is asked for without a grid.
    pub fn predict(
        &self,
        quantity: Prediction,
        profiles: &[ArrayView2<f64>],
        level: f64,
    ) -> Result<Estimates> {
        self.predict_with(quantity, Default::default(), profiles, level)
    }

    /// The general weighted cross ratio `D` of section 3.4, laid out as by [`Self::predict`].
    ///
    /// # Errors
    /// As for [`Self::predict`].
    pub fn average_cross_ratio(
        &self,
        weight: RatioWeight,
        mean: RatioMean,
        profiles: &[ArrayView2<f64>],
        level: f64,
    ) -> Result<Estimates> {
        self.predict_with(Prediction::CrossRatio, (weight, mean), profiles, level)
    }

    fn check_profiles(&self, profiles: &[ArrayView2<f64>]) -> Result<()> {
        check_length("the list of profile matrices", self.designs.len(), profiles.len())?;
        for block in &self.blocks {
            let values = profiles[block.design];
            check_length("each profile", block.slopes.len(), values.ncols())?;
            check_length("each profile matrix", profiles[0].nrows(), values.nrows())?;
            require(values.iter().all(|x| x.is_finite()), "a profile's values must be finite")?;
        }
        Lattice::check(self.points(), 2, profiles[0].nrows())
    }

    fn predict_with(
        &self,
        quantity: Prediction,
        average: Average,
        profiles: &[ArrayView2<f64>],
        level: f64,
    ) -> Result<Estimates> {
        use Prediction::{CrossRatio, DependenceRatio, FirstMargin, SecondMargin, Survival};
        self.check_profiles(profiles)?;
        let (z, places, grid) = (normal_critical(level)?, &self.layout.places, self.layout.grid());
        let values = |p: &Predictors| -> Result<Vec<f64>> {
            let each = |value: &dyn Fn(usize) -> f64| Ok((0..places.len()).map(value).collect());
            match (quantity, &grid) {
                (Survival, _) => each(&|k| self.survival(p, k)),
                (FirstMargin, _) => each(&|k| self.margin(p, 0, places[k][0])),
                (SecondMargin, _) => each(&|k| self.margin(p, 1, places[k][1])),
                (DependenceRatio, _) => each(&|k| self.ratio(p, k)),
                (CrossRatio, Some(grid)) => Ok(self.cross_ratios(p, grid, Some(average))),
                (_, Some(grid)) => Ok(self.cross_ratios(p, grid, None)),
                _ => Err(Error::Invalid(NO_GRID.into())),
            }
        };
        let (link, most) = match matches!(quantity, Survival | FirstMargin | SecondMargin) {
            true => (self.blocks[0].links.first().copied().unwrap_or_default(), 1.0),
            false => (Link::Log, f64::INFINITY),
        };
        let (mut estimate, mut errors, mut limits) = (Vec::new(), Vec::new(), Vec::new());
        for profile in 0..profiles[0].nrows() {
            checkpoint()?;
            let rows = self.design_rows(|design, term| profiles[design][(profile, term)]);
            let x = |design: usize, column: usize| rows[design][column];
            let predictors = self.predictors(x);
            let gradients = self.gradients(&predictors, x, values)?;
            for (value, gradient) in values(&predictors)?.into_iter().zip(gradients) {
                checkpoint()?;
                let error = gradient.dot(&self.covariance.dot(&gradient)).abs().sqrt();
                let valid = value.is_finite() && (0.0..=most).contains(&value);
                let known = |x: f64| if valid { x } else { f64::NAN };
                let [a, b] = link.around(value, z * error).map(|end| known(end.clamp(0.0, most)));
                estimate.push(known(value));
                errors.push(known(error));
                limits.push(if a <= b { (a, b) } else { (b, a) });
            }
        }
        let (std_error, interval) = (Some(errors), Some(limits));
        Ok(Estimates { std_error, interval, ..Estimates::bare(estimate) })
    }

    /// Each value's derivative in the parameters, by central differences in the predictors.
    fn gradients(
        &self,
        predictors: &Predictors,
        x: impl Fn(usize, usize) -> f64,
        values: impl Fn(&Predictors) -> Result<Vec<f64>>,
    ) -> Result<Vec<Array1<f64>>> {
        const STEP: f64 = 1e-5;
        let mut gradients = vec![vec![0.0; self.theta.len()]; self.layout.places.len()];
        for (index, block) in self.blocks.iter().enumerate() {
            for response in 0..block.links.len() {
                let [up, down] = [STEP, -STEP].map(|step| {
                    let mut moved = predictors.clone();
                    moved[index][response] += step;
                    values(&moved)
                });
                for (gradient, (up, down)) in gradients.iter_mut().zip(up?.into_iter().zip(down?)) {
                    let slope = (up - down) / (2.0 * STEP);
                    block.add_gradient(response, |column| x(block.design, column), slope, gradient);
                }
            }
        }
        Ok(gradients.into_iter().map(Array1::from).collect())
    }

    /// The number of rows at risk at each fitted point, or on one margin at its time.
    ///
    /// # Errors
    /// Only if the work is cancelled.
    pub fn at_risk(&self, quantity: Prediction) -> Result<Vec<usize>> {
        let axes: &[usize] = match quantity {
            Prediction::FirstMargin => &[0],
            Prediction::SecondMargin => &[1],
            _ => &[0, 1],
        };
        let outcomes: Vec<_> = axes.iter().map(|&axis| &self.outcomes[axis]).collect();
        let at = self.points().select(Axis(1), axes);
        let count = |lattice: &Lattice| Ok(at_risk(&outcomes, 0..outcomes[0].rows(), lattice));
        let counts = Lattice::at_points(at.view(), count)?;
        Ok(counts.into_iter().map(|count| count as usize).collect())
    }

    pub(super) fn observed_predictors(&self, row: usize) -> Predictors {
        self.predictors(|design, column| self.designs[design].panels.get(row, column))
    }

    /// The pseudo-residuals of section 4.5, one row for each subject and one column for each point.
    /// It is NaN for a row that took no part, and a Pearson residual also where the fitted value is
    /// not a probability.
    pub fn residuals(&self, pearson: bool) -> Array2<f64> {
        self.by_subject(|observed, fitted| {
            let variance = if pearson { fitted * (1.0 - fitted) } else { 1.0 };
            if variance > 0.0 { (observed - fitted) / variance.sqrt() } else { f64::NAN }
        })
    }

    /// The fitted joint survival, laid out like [`Self::residuals`].
    pub fn fitted_values(&self) -> Array2<f64> {
        self.by_subject(|_, fitted| fitted)
    }

    /// A function of each pseudo-observation and its fitted value.
    fn by_subject(&self, value: impl Fn(f64, f64) -> f64) -> Array2<f64> {
        let rows = self.kept.as_ref().map_or(self.outcomes[0].rows(), |kept| kept.1);
        let mut all = Array2::from_elem((rows, self.joint.len()), f64::NAN);
        for row in 0..self.outcomes[0].rows() {
            exit_point();
            let slots = all.row_mut(self.kept.as_ref().map_or(row, |kept| kept.0[row] as usize));
            let predictors = self.observed_predictors(row);
            for (point, slot) in slots.into_iter().enumerate() {
                *slot = value(self.joint[point][row], self.survival(&predictors, point));
            }
        }
        all
    }
}
