//! The variance of a curve with fixed covariates at every failure time, from one pass.
//!
//! A cluster's influence on the baseline is an integral against its martingale, whose running sums
//! of squares give its variance, plus a term through the coefficients.

use crate::common::*;
use crate::hazards::solver::{Influence, Part};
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
        let each = (0..sets.strata()).map(|k| variances(&mut self, sets, k, &mut clusters));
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
        Point { restart: None, pressure }
    }

    fn factors(&self) -> impl Iterator<Item = [f64; 1]> {
        std::iter::once([1.0])
    }

    fn contribution(&self, point: usize, failure: usize, _: usize) -> [f64; 1] {
        [self.counted(point) * self.influence.contribution(point, failure)]
    }
}

/// Cumulates values by point within each stratum, from the place `first` on.
fn running<const N: usize>(sets: &RiskSets, first: u32, mut sums: Vec<[f64; N]>) -> Vec<[f64; N]> {
    let early = sums.iter_mut().zip(&sets.places).filter(|(_, place)| place[0] < first);
    early.for_each(|(sum, _)| *sum = [0.0; N]);
    for point in (0..sets.strata()).flat_map(|stratum| sets.points_of(stratum).skip(1)) {
        let earlier = sums[point - 1];
        add(&mut sums[point], earlier);
    }
    sums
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
    pub(super) fn new(influence: &Arc<Influence<'a>>, naive: bool, first: u32) -> Result<Self> {
        let (fitted, scores) = (influence.fitted, &influence.scores);
        let sets = &fitted.part.sets;
        let by_point = 16 * fitted.part.design.panels.width() + 64;
        let bytes = by_point * sets.points() + 80 * sets.rows() + 24 * fitted.part.cluster.count();
        memory::require("the curves' errors", bytes as f64)?;
        let drifts = |k| tabulate(sets.points(), |point| influence.likelihood.drift(point, k));
        let product = |panel: &Vec<Lane>| Ok(running(sets, first, influence.innovations(panel)?));
        let (squares, products, covariance) = if naive {
            let pressures = tabulate(sets.points(), |point| [influence.pressure(point)]);
            (running(sets, first, pressures).into_flattened(), Vec::new(), fitted.inverse.clone())
        } else {
            let squares = || Martingale { influence, first }.squares();
            let products = || scores.panels.0.iter().in_parallel(product);
            let (squares, products) = rayon::join(squares, products);
            (squares?, products?, linalg::sandwich(&fitted.inverse, &scores.outer_products()?))
        };
        let hazard = running(sets, first, fitted.estimate.jumps.iter().map(|&d| [d]).collect());
        let panels = 0..fitted.part.design.panels.0.len();
        let drift = Panels(panels.map(|k| running(sets, first, drifts(k))).collect());
        let influence = Arc::clone(influence);
        Ok(Self { influence, hazard, drift, squares, products: Panels(products), covariance })
    }

    /// The cumulative hazard and its variance through a point, for a row of the design with this
    /// relative risk. The variance is NaN where the running sums have lost their digits.
    pub(super) fn at(&self, point: usize, row: &[f64], risk: f64) -> (f64, f64) {
        let (fitted, [hazard]) = (self.influence.fitted, self.hazard[point]);
        let slope = |column: usize| row[column] * hazard - self.drift.get(point, column);
        let gradient = Vec::from_iter(fitted.part.terms.list.iter().map(|term| slope(term.column)));
        let with = |matrix: &Array2<f64>, j: usize| matrix.row(j).dot(&aview1(&gradient));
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
