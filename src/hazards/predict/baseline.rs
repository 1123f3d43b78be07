//! The variance of a curve with fixed covariates at every failure time, from one pass.
//!
//! A cluster's influence on the baseline is an integral against its martingale, whose running sums
//! of squares give its variance, plus a term through the coefficients.

use crate::common::*;
use crate::curves::Variance;
use crate::hazards::solver::influence::Influence;
use crate::hazards::solver::part::Part;
use crate::influence::running::{Cluster, Exposed, Integrals, Point, variances};
use crate::numeric::lanes::{Lane, Panels, add};
use crate::risk::RiskSets;

/// `∫ dM / S0` from the place `first` on.
struct Martingale<'i, 'a> {
    influence: &'i Influence<'a>,
    first: u32,
}

impl Martingale<'_, '_> {
    fn counted(&self, point: usize) -> f64 {
        f64::from(self.influence.fitted.part.sets.places[point][0] >= self.first)
    }

    /// By point: its sum of squares over the clusters.
    fn squares(mut self) -> Result<Vec<f64>> {
        let Part { sets, cluster, .. } = &self.influence.fitted.part;
        let mut clusters = vec![Cluster::<2>::EMPTY; cluster.count()];
        let each =
            (0..sets.strata()).map(|stratum| variances(&mut self, sets, stratum, &mut clusters));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }
}

impl Integrals<1, 1> for Martingale<'_, '_> {
    fn exposed(&self, row: usize) -> Exposed {
        let cluster = self.influence.fitted.part.cluster.codes[row] as usize;
        Exposed { cluster, state: 0, risk: self.influence.likelihood.risk[row] }
    }

    fn advance(&mut self, point: usize) -> Point<1, 1> {
        let pressure = [[self.counted(point) * self.influence.pressure(point)]];
        Point { restart: None, pressure, factors: [1.0] }
    }

    fn contribution(&self, point: usize, failure: usize, _: usize) -> [f64; 1] {
        [self.counted(point) * self.influence.contribution(point, failure)]
    }
}

/// Cumulates values by point within each stratum, from the place `first` on.
fn running<const N: usize>(
    sets: &RiskSets,
    first: u32,
    mut values: Vec<[f64; N]>,
) -> Vec<[f64; N]> {
    values
        .iter_mut()
        .zip(&sets.places)
        .filter(|each| each.1[0] < first)
        .for_each(|each| *each.0 = [0.0; N]);
    for points in (0..sets.strata()).map(|stratum| sets.points_of(stratum)) {
        for point in points.skip(1) {
            let earlier = values[point - 1];
            add(&mut values[point], earlier);
        }
    }
    values
}

/// Running sums by point, within each stratum, at the centre of the covariates.
pub(super) struct Baseline<'a> {
    influence: Arc<Influence<'a>>,
    hazard: Vec<[f64; 1]>,
    drift: Panels,
    squares: Vec<f64>,
    /// `Σ U ∫ dM / S0` over clusters, laid out like the scores. Empty for the naive variance.
    products: Panels,
    covariance: Array2<f64>,
}

impl<'a> Baseline<'a> {
    /// Failures before the place `first` are left out.
    pub(super) fn new(
        influence: &Arc<Influence<'a>>,
        variance: Variance,
        first: u32,
    ) -> Result<Self> {
        let (fitted, scores) = (influence.fitted, &influence.scores);
        let sets = &fitted.part.sets;
        let by_point = 16 * fitted.part.design.panels.width() + 64;
        let bytes = by_point * sets.points() + 80 * sets.rows() + 24 * fitted.part.cluster.count();
        memory::require("the curves' errors", bytes as f64)?;
        let drift =
            |k| running(sets, first, tabulate(sets.points(), |d| influence.likelihood.drift(d, k)));
        let product = |panel: &Vec<Lane>| Ok(running(sets, first, influence.innovations(panel)?));
        let (squares, products, covariance) = match variance {
            Variance::Naive => {
                let squares =
                    running(sets, first, tabulate(sets.points(), |d| [influence.pressure(d)]));
                (squares.into_flattened(), Vec::new(), fitted.inverse.clone())
            }
            Variance::Robust => {
                let products = || scores.panels.0.iter().in_parallel(product);
                let (squares, products) =
                    rayon::join(|| Martingale { influence, first }.squares(), products);
                (squares?, products?, linalg::sandwich(&fitted.inverse, &scores.outer_products()?))
            }
        };
        Ok(Self {
            influence: Arc::clone(influence),
            hazard: running(
                sets,
                first,
                fitted.estimate.jumps.iter().map(|&jump| [jump]).collect(),
            ),
            drift: Panels((0..fitted.part.design.panels.0.len()).map(drift).collect()),
            squares,
            products: Panels(products),
            covariance,
        })
    }

    /// The cumulative hazard and its variance through a point, for a row of the design with this
    /// relative risk. The variance is NaN where the running sums have lost their digits.
    pub(super) fn at(&self, point: usize, row: &[f64], risk: f64) -> (f64, f64) {
        let (fitted, [hazard]) = (self.influence.fitted, self.hazard[point]);
        let slope = |column: usize| row[column] * hazard - self.drift.get(point, column);
        let gradient: Vec<f64> =
            fitted.part.terms.list.iter().map(|term| slope(term.column)).collect();
        let with = |matrix: &Array2<f64>, j: usize| matrix.row(j).dot(&ndarray::aview1(&gradient));
        let mut variance = self.squares[point];
        for (j, &column) in self.influence.scores.columns.iter().enumerate() {
            variance += gradient[j] * with(&self.covariance, j);
            if !self.products.0.is_empty() {
                variance += 2.0 * self.products.get(point, column) * with(&fitted.inverse, j);
            }
        }
        (risk * hazard, if variance < 0.0 { 0.0 } else { risk * risk * variance })
    }
}
