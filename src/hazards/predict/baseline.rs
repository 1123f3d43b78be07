//! The variance of a curve with fixed covariates at every failure time, from one pass.
//!
//! A cluster's influence on the baseline is `A − R C(t) + H(t)'u`. `C` and `H` are common to all
//! clusters, and `A` and `R` change only when a member enters, fails or leaves. So running sums of
//! their squares and products give the variance throughout.

use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use crate::hazards::Variance;
use crate::hazards::solver::influence::Influence;
use crate::lanes::{Lane, Panels, add, tabulate};
use crate::risk::RiskSets;
use crate::runtime::checkpoint;
use crate::{Result, linalg, memory};

/// A running sum with twice the usual digits, so that a term can be taken out again.
#[derive(Clone, Copy, Default)]
struct Sum(f64, f64);

impl Sum {
    #[inline]
    fn add(&mut self, term: f64) {
        let total = self.0 + term;
        let seen = total - self.0;
        *self = Self(total, self.1 + ((self.0 - (total - seen)) + (term - seen)));
    }
}

#[derive(Clone, Copy, Default)]
struct Cluster {
    settled: f64,
    risk: f64,
    at_risk: u32,
}

/// `Σ A²`, `Σ A R` and `Σ R²` over the clusters of one stratum.
#[derive(Default)]
struct Squares {
    sums: [Sum; 3],
    /// The sum of every `A²` and `R²` that was ever replaced, which bounds the rounding error.
    history: [f64; 2],
}

impl Squares {
    #[inline]
    fn update(&mut self, cluster: &mut Cluster, settled: f64, risk: f64, members: i32) {
        let products = |c: &Cluster| [c.settled * c.settled, c.settled * c.risk, c.risk * c.risk];
        let old = products(cluster);
        cluster.at_risk = cluster.at_risk.wrapping_add_signed(members);
        cluster.settled += settled;
        cluster.risk = if cluster.at_risk == 0 { 0.0 } else { cluster.risk + risk };
        for ((sum, old), new) in self.sums.iter_mut().zip(old).zip(products(cluster)) {
            sum.add(-old);
            sum.add(new);
        }
        add(&mut self.history, [old[0], old[2]]);
    }

    /// `Σ (A − R C)²`, or NaN if rounding error could spoil its ninth digit.
    fn total(&self, c: f64) -> f64 {
        let [aa, ar, rr] = self.sums.map(|sum| sum.0 + sum.1);
        let total = aa - 2.0 * c * ar + c * c * rr;
        let past = self.history[0] + c * c * self.history[1];
        let error =
            f64::EPSILON * (aa + c * c * rr + (total.abs() * past).sqrt() + f64::EPSILON * past);
        if error <= 1e-9 * (total + c) { total } else { f64::NAN }
    }
}

/// By point: the sum over clusters of `(∫ dM / S0)²`.
fn robust_squares(influence: &Influence, first: u32) -> Result<Vec<f64>> {
    let (part, risk) = (&influence.fitted.part, &influence.likelihood.risk);
    let (sets, outcome) = (&part.sets, &part.sets.outcomes[0]);
    let mut clusters = vec![Cluster::default(); part.cluster.count()];
    let cluster_of = |row: usize| part.cluster.codes[row] as usize;
    let mut totals = Vec::with_capacity(sets.points());
    for stratum in 0..sets.strata() {
        checkpoint()?;
        let mut entering: Vec<usize> = sets.rows_of(stratum).collect();
        entering.sort_by_key(|&row| outcome.span(row).start);
        let mut entering = entering.into_iter().peekable();
        let mut leaving = sets.rows_of(stratum).rev().peekable();
        let (mut squares, mut c) = (Squares::default(), 0.0);
        for point in sets.points_of(stratum) {
            let place = sets.places[point][0];
            // A row that comes and goes between two failures is passed over by both loops.
            let earlier =
                (point > sets.points_of(stratum).start).then(|| sets.places[point - 1][0]);
            while let Some(row) = leaving.next_if(|&row| outcome.exit[row] <= place) {
                if earlier.is_some_and(|earlier| outcome.span(row).start <= earlier) {
                    squares.update(&mut clusters[cluster_of(row)], -risk[row] * c, -risk[row], -1);
                }
            }
            while let Some(row) = entering.next_if(|&row| outcome.span(row).start <= place) {
                if outcome.exit[row] > place {
                    squares.update(&mut clusters[cluster_of(row)], risk[row] * c, risk[row], 1);
                }
            }
            c += if place < first { 0.0 } else { influence.pressure(point) };
            for (failure, row) in sets.failures_at(point).filter(|_| place >= first) {
                let contribution = influence.contribution(point, failure);
                squares.update(&mut clusters[cluster_of(row)], contribution, 0.0, 0);
            }
            totals.push(squares.total(c));
        }
        sets.rows_of(stratum).for_each(|row| clusters[cluster_of(row)] = Cluster::default());
    }
    Ok(totals)
}

/// Cumulates values by point within each stratum, from the place `first` on.
fn running<const N: usize>(
    (sets, first): (&RiskSets, u32),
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
        let (sets, from) = (&fitted.part.sets, (&fitted.part.sets, first));
        let by_point = 16 * fitted.part.design.panels.width() + 64;
        let bytes = by_point * sets.points() + 80 * sets.rows() + 24 * fitted.part.cluster.count();
        memory::require("the curves' errors", bytes as f64)?;
        let drift =
            |k| running(from, tabulate(sets.points(), |d| influence.likelihood.drift(d, k)));
        let product = |panel: &Vec<Lane>| Ok(running(from, influence.innovations(panel)?));
        let (squares, products, covariance) = match variance {
            Variance::Naive => {
                let squares = running(from, tabulate(sets.points(), |d| [influence.pressure(d)]));
                (squares.into_flattened(), Vec::new(), fitted.inverse.clone())
            }
            Variance::Robust => {
                let products = || scores.panels.0.par_iter().map(product).collect::<Result<_>>();
                let (squares, products) =
                    rayon::join(|| robust_squares(influence, first), products);
                (squares?, products?, linalg::sandwich(&fitted.inverse, &scores.outer_products()?))
            }
        };
        Ok(Self {
            influence: Arc::clone(influence),
            hazard: running(from, fitted.estimate.jumps.iter().map(|&jump| [jump]).collect()),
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
