//! How much of each coefficient rests on each cluster, and a sandwich that allows for it.
//!
//! A fit follows the clusters that it rests on, so their residuals are too small. A row's *load*
//! `d` is such that `d d'` is its share of the information `I`. With `Ω` the sum of those over a
//! cluster, the corrected sandwich takes `(I − Ω)⁻¹ U` in place of `I⁻¹ U` (Mancl and DeRouen
//! 2001), and has Satterthwaite's degrees of freedom (Bell and McCaffrey 2002).

use statrs::distribution::{ContinuousCDF, FisherSnedecor, StudentsT};

use crate::common::*;
use crate::data::Groups;
use crate::error::check_level;
use crate::inference::{NO_LIMITS, wald_test};
use crate::numeric::between;
use crate::numeric::lanes::accumulate;
use crate::numeric::linalg::product;
use crate::runtime::exit_point;

/// A coefficient rests on a handful of clusters if this many hold [`MOST`] of its information.
const HANDFUL: usize = 5;
const MOST: f64 = 0.85;
/// With more of the information in one cluster, nothing is left to estimate an error from.
const ALONE: f64 = 0.9;

/// The loads of some rows, one in each row of `values`.
pub(crate) struct Loads {
    pub(crate) values: Array2<f64>,
    pub(crate) cluster: Groups,
}

impl Loads {
    /// How far apart the rows are that serve for a first look. It is a power of two.
    pub(crate) fn stride(rows: usize) -> usize {
        rows.div_ceil(1 << 13).next_power_of_two()
    }

    pub(crate) fn require_memory(rows: usize, terms: usize) -> Result<()> {
        memory::require("the rows' leverages", 8.0 * rows as f64 * (3 * terms + 12) as f64)
    }

    /// For each direction, its information outside the clusters with the most, and in all.
    fn spread(&self, directions: ArrayView2<f64>) -> Vec<(f64, f64)> {
        let mut order: Vec<usize> = (0..self.cluster.codes.len()).collect();
        order.sort_by_key(|&row| self.cluster.codes[row]);
        let same = |&a: &usize, &b: &usize| self.cluster.codes[a] == self.cluster.codes[b];
        let one = |along: ArrayView1<f64>| {
            let share = |rows: &[usize]| rows.iter().map(|&row| along[row].powi(2)).sum::<f64>();
            outside_handful(order.chunk_by(same).map(share).collect())
        };
        let block = |some: ArrayView2<f64>| {
            product(&some, &self.values.t()).outer_iter().map(one).collect::<Vec<_>>()
        };
        directions.axis_chunks_iter(Axis(0), 16).flat_map(block).collect()
    }
}

/// The sum of the clusters' shares outside those with the most, and of all.
fn outside_handful(mut shares: Vec<f64>) -> (f64, f64) {
    let rest = shares.len().saturating_sub(HANDFUL);
    shares.select_nth_unstable_by(rest, f64::total_cmp);
    (shares[..rest].iter().sum(), shares.iter().sum())
}

fn rests(&(outside, total): &(f64, f64)) -> bool {
    outside < (1.0 - MOST) * total
}

/// Whether a coefficient rests on a handful of clusters, given each one's share of its information.
pub(crate) fn rests_on_few(shares: Vec<f64>) -> bool {
    rests(&outside_handful(shares))
}

/// The coefficients that rest on a handful of clusters.
///
/// `to_caller` takes `I⁻¹ U` to the caller's coefficients. `sample` holds every `stride`-th row,
/// and `all` is asked for only where that leaves a doubt.
pub(crate) fn resting_on_few(
    inverse: &Array2<f64>,
    to_caller: &Array2<f64>,
    sample: &Loads,
    stride: usize,
    all: impl FnOnce() -> Result<Loads>,
) -> Result<Vec<usize>> {
    let directions = product(to_caller, inverse);
    let mut terms: Vec<_> = (0..directions.nrows()).collect();
    let mut spread = sample.spread(directions.view());
    if stride > 1 {
        let variances = (&directions * to_caller).sum_axis(Axis(1));
        terms.retain(|&k| spread[k].0 * (stride as f64) < 1.5 * (1.0 - MOST) * variances[k]);
        if !terms.is_empty() {
            spread = all()?.spread(directions.select(Axis(0), &terms).view());
        }
    }
    Ok(terms.into_iter().zip(&spread).filter(|(_, each)| rests(each)).map(|(k, _)| k).collect())
}

/// One set of estimating equations, in the solver's units.
pub(crate) struct Leverage {
    pub(crate) loads: Loads,
    /// One row for each cluster.
    pub(crate) scores: Array2<f64>,
    pub(crate) inverse: Array2<f64>,
    /// Takes `I⁻¹ U` to the caller's coefficients.
    pub(crate) to_caller: Array2<f64>,
}

/// A set of equations as some contrasts see it.
struct Seen<'a> {
    leverage: &'a Leverage,
    information: Array2<f64>,
    /// Takes `I⁻¹ U` to the contrasts.
    reading: Array2<f64>,
    /// Each row's load along each contrast.
    along: Array2<f64>,
    members: (Vec<u32>, Vec<u32>),
}

impl<'a> Seen<'a> {
    /// `contrasts` has the columns of this set's coefficients alone.
    fn new(leverage: &'a Leverage, contrasts: ArrayView2<f64>) -> Result<Self> {
        let singular = || Error::Numerical("the information is singular".into());
        let information = linalg::inverse(&leverage.inverse).ok_or_else(singular)?;
        let reading = product(&contrasts, &leverage.to_caller);
        Loads::require_memory(leverage.loads.values.nrows(), contrasts.nrows())?;
        let along = product(&leverage.loads.values, &product(&reading, &leverage.inverse).t());
        let members = leverage.loads.cluster.members();
        Ok(Self { leverage, information, reading, along, members })
    }

    /// `(I − Ω)⁻¹ U`. Where the cluster's leverage is small, that is a short geometric series.
    fn shift(&self, cluster: usize, rows: &[usize]) -> Array1<f64> {
        let (inverse, score) = (&self.leverage.inverse, self.leverage.scores.row(cluster));
        let loads = self.leverage.loads.values.select(Axis(0), rows);
        let pulled = product(&loads, inverse);
        let (leverage, plain) = ((&pulled * &loads).sum(), inverse.dot(&score));
        if leverage > 0.05 {
            let rest = &self.information - &(product(&loads.t(), &loads) * (1.0 - 1e-9));
            return linalg::inverse(&rest).map_or(plain, |inverse| inverse.dot(&score));
        }
        let terms = (1e-12f64.ln() / leverage.max(1e-300).ln()) as usize;
        (0..terms).fold(plain.clone(), |shift, _| &plain + &pulled.t().dot(&loads.dot(&shift)))
    }
}

/// The sums over clusters behind Satterthwaite's degrees of freedom.
fn add_share(sums: &mut [f64], share: f64, square: f64) {
    let pull = share * share / (1.0 - share).max(1.0 - ALONE);
    let terms = [square, pull, pull * pull, f64::from(share > ALONE)];
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

fn degrees_of_freedom(sums: &[f64]) -> f64 {
    if sums[3] > 0.0 { f64::NAN } else { 1.0 / (sums[0] + sums[1] * sums[1] - sums[2]) }
}

/// Some linear combinations of coefficients, with errors that hold with few clusters.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Corrected {
    /// The estimates.
    pub estimate: Array1<f64>,
    /// Their leverage-corrected covariance. NaN for one that rests on a single cluster.
    pub covariance: Array2<f64>,
    /// The degrees of freedom of each one's t distribution.
    pub df: Array1<f64>,
    joint_df: f64,
}

/// A test whose statistic has an F distribution.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct FTest {
    /// The statistic. For one contrast it is the square of t.
    pub statistic: f64,
    /// The number of contrasts.
    pub df: usize,
    /// The degrees of freedom of their covariance.
    pub denominator_df: f64,
    /// The chance of a larger statistic under the hypothesis.
    pub p_value: f64,
}

impl Corrected {
    /// `blocks` hold the coefficients `estimate` side by side, and share their clusters.
    pub(crate) fn new(
        blocks: &[Leverage],
        estimate: &Array1<f64>,
        contrasts: ArrayView2<f64>,
    ) -> Result<Self> {
        check_length("each contrast", estimate.len(), contrasts.ncols())?;
        let (size, mut first, mut seen) = (contrasts.nrows(), 0, Vec::new());
        let side = size.max(estimate.len()) as f64;
        memory::require_on_each_thread("the corrected errors", 96.0 * side * side)?;
        for leverage in blocks {
            let columns = contrasts.slice(s![.., first..first + leverage.to_caller.nrows()]);
            first += columns.ncols();
            if columns.iter().any(|&weight| weight != 0.0) {
                seen.push(Seen::new(leverage, columns)?);
            }
        }
        let add = |sum: Array2<f64>, each: &Seen| sum + product(&each.along.t(), &each.along);
        let total = seen.iter().fold(Array2::zeros((size, size)), add);
        let whitening = linalg::inverse(&total).map(|precision| linalg::square_root(&precision));
        let clusters = blocks.first().map_or(0, |block| block.scores.nrows());
        let sums = accumulate(clusters, size * size + 4 * (size + 1), |cluster, sums| {
            exit_point();
            let (mut shift, mut held) = (Array1::zeros(size), Array2::<f64>::zeros((size, size)));
            for each in &seen {
                let (rows, starts) = &each.members;
                let rows =
                    Vec::from_iter(rows[between(starts, cluster)].iter().map(|&row| row as usize));
                let along = each.along.select(Axis(0), &rows);
                shift += &each.reading.dot(&each.shift(cluster, &rows));
                held += &product(&along.t(), &along);
            }
            let (products, shares) = sums.split_at_mut(size * size);
            for (row, &value) in products.chunks_mut(size.max(1)).zip(&shift) {
                ndarray::aview_mut1(row).scaled_add(value, &shift);
            }
            for k in 0..size {
                let share = held[(k, k)] / total[(k, k)];
                add_share(&mut shares[4 * k..], share, share * share);
            }
            if let Some(whitening) = &whitening {
                // The variance of a Wishart matrix, as in Pustejovsky and Tipton (2018).
                let (held, q) = (product(&product(&whitening.t(), &held), whitening), size as f64);
                let (trace, squares) = (held.diag().sum(), held.mapv(|v| v * v).sum());
                let square = (squares + trace * trace) / (q * (q + 1.0));
                add_share(&mut shares[4 * size..], trace / q, square);
            }
        })?;
        let (products, shares) = sums.split_at(size * size);
        let df: Array1<f64> = shares.chunks(4).take(size).map(degrees_of_freedom).collect();
        let lost = |k: usize| df[k].is_nan();
        let known = |(j, k)| if lost(j) || lost(k) { f64::NAN } else { products[j * size + k] };
        Ok(Self {
            estimate: contrasts.dot(estimate),
            covariance: Array2::from_shape_fn((size, size), known),
            joint_df: degrees_of_freedom(&shares[4 * size..]),
            df,
        })
    }

    fn laws(&self) -> impl Iterator<Item = Option<(f64, f64, StudentsT)>> {
        let each = self.estimate.iter().zip(self.covariance.diag()).zip(&self.df);
        each.map(|((&b, v), &df)| Some((b, v.sqrt(), StudentsT::new(0.0, 1.0, df).ok()?)))
    }

    /// The t interval of each estimate.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1.
    pub fn intervals(&self, level: f64) -> Result<Vec<(f64, f64)>> {
        check_level(level)?;
        let limits = |(estimate, error, law): (f64, f64, StudentsT)| {
            let margin = law.inverse_cdf(0.5 + level / 2.0) * error;
            (estimate - margin, estimate + margin)
        };
        Ok(self.laws().map(|law| law.map_or(NO_LIMITS, limits)).collect())
    }

    /// The p-value of the t test that each is zero.
    pub fn p_values(&self) -> Vec<f64> {
        let p = |(estimate, error, law): (f64, f64, StudentsT)| {
            let t = (estimate / error).abs();
            t.is_finite().then(|| 2.0 * law.sf(t))
        };
        self.laws().map(|law| law.and_then(p).unwrap_or(f64::NAN)).collect()
    }

    /// Hotelling's test that the estimates are all at `value`.
    ///
    /// # Errors
    /// If `value` has the wrong length, or too few clusters inform the estimates.
    pub fn test(&self, value: &[f64]) -> Result<FTest> {
        let df = self.estimate.len();
        let denominator_df = self.joint_df - df as f64 + 1.0;
        let too_few = || Error::Numerical("too few clusters inform these terms for a test".into());
        if self.df.iter().any(|df| df.is_nan()) {
            return Err(too_few());
        }
        let (estimate, covariance) = (self.estimate.view(), self.covariance.view());
        let wald = wald_test(estimate, covariance, Array2::eye(df).view(), aview1(value))?;
        let law = FisherSnedecor::new(df as f64, denominator_df).map_err(|_| too_few())?;
        let statistic = wald.statistic * denominator_df / (self.joint_df * df as f64);
        Ok(FTest { statistic, df, denominator_df, p_value: law.sf(statistic) })
    }
}

/// A regression that knows how much of each coefficient rests on each cluster.
pub trait FewClusters {
    /// The positions of the coefficients that have 85% of their information in five clusters, as a
    /// level with a few subjects has. Their robust errors are much too small.
    fn resting_on_few(&self) -> &[usize];

    /// The combinations of the coefficients in the rows of `contrasts`, with corrected errors.
    ///
    /// # Errors
    /// If the model has no corrected errors, or the contrasts do not match its coefficients.
    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected>;
}
