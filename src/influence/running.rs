//! The variance of a curve at every failure time, from one pass.
//!
//! A cluster's influence at time `t` is `(A − R C(t)) · f(t)`. `A` holds `M` integrals, and `R` the
//! cluster's risk in each of `T` states. The `f` and `C` are common to all clusters, and `A` and
//! `R` change only when a member enters, fails or leaves. So running sums of their squares and
//! products give the variance throughout. `N` is always `M + T`.

use crate::common::*;
use crate::numeric::lanes::{add, padded, scaled};
use crate::risk::RiskSets;

pub(crate) type Square<const N: usize> = [[f64; N]; N];

pub(crate) fn identity<const N: usize>() -> Square<N> {
    std::array::from_fn(|row| std::array::from_fn(|column| f64::from(row == column)))
}

#[inline(always)]
pub(crate) fn times_matrix<const N: usize>(vector: &[f64; N], matrix: &Square<N>) -> [f64; N] {
    let mut sum = [0.0; N];
    vector.iter().zip(matrix).for_each(|(&value, &row)| add(&mut sum, scaled(row, value)));
    sum
}

#[inline(always)]
pub(crate) fn multiplied<const N: usize>(left: &Square<N>, right: &Square<N>) -> Square<N> {
    std::array::from_fn(|row| times_matrix(&left[row], right))
}

/// A running sum with twice the usual digits, so that a term can be taken out again.
#[derive(Clone, Copy, Default)]
struct Sum(f64, f64);

impl Sum {
    #[inline(always)]
    fn add(&mut self, term: f64) {
        let total = self.0 + term;
        let seen = total - self.0;
        *self = Self(total, self.1 + ((self.0 - (total - seen)) + (term - seen)));
    }
}

/// Whose a row is, the state in which it is at risk, and its weighted risk.
pub(crate) struct Exposed {
    pub(crate) cluster: usize,
    pub(crate) state: usize,
    pub(crate) risk: f64,
}

/// What is common to all clusters at one point.
pub(crate) struct Point<const T: usize, const M: usize> {
    /// A matrix by which `A − R C` is multiplied first. `C` then begins again from zero.
    pub(crate) restart: Option<Square<M>>,
    /// The step in `C`: what a unit of risk in each state takes from each integral.
    pub(crate) pressure: [[f64; M]; T],
}

/// An estimate whose influence is a sum of `M` integrals against each row's martingale.
pub(crate) trait Integrals<const T: usize, const M: usize> {
    fn exposed(&self, row: usize) -> Exposed;

    /// What some clusters add to the integrals before any point.
    fn first(&self) -> impl Iterator<Item = (usize, [f64; M])> {
        std::iter::empty()
    }

    /// Moves on to the next point.
    fn advance(&mut self, point: usize) -> Point<T, M>;

    /// The `f` of each curve that is read, at the current point.
    fn factors(&self) -> impl Iterator<Item = [f64; M]>;

    /// What one failure at the current point adds to each integral.
    fn contribution(&self, point: usize, failure: usize, row: usize) -> [f64; M];
}

#[derive(Clone, Copy)]
pub(crate) struct Cluster<const N: usize> {
    /// `A` and then `R`.
    values: [f64; N],
    at_risk: u32,
    /// The restarts that `values` allow for.
    restarts: u32,
}

impl<const N: usize> Cluster<N> {
    pub(crate) const EMPTY: Self = Self { values: [0.0; N], at_risk: 0, restarts: 0 };
}

/// For the values from before each restart: a later count of restarts, and the matrix to it.
type Restarts<const N: usize> = Vec<(usize, Square<N>)>;

/// Brings a cluster through the restarts, which is done only when it is next changed. Each link on
/// the way is made to lead to the present, so that no long chain is walked twice.
#[cold]
fn catch_up<const N: usize>(links: &mut Restarts<N>, cluster: &mut Cluster<N>) {
    let (now, mut way) = (links.len(), vec![cluster.restarts as usize]);
    while let Some(next) = way.last().map(|&k| links[k].0).filter(|&next| next < now) {
        way.push(next);
    }
    for pair in way.windows(2).rev() {
        links[pair[0]] = (now, multiplied(&links[pair[0]].1, &links[pair[1]].1));
    }
    cluster.values = times_matrix(&cluster.values, &links[way[0]].1);
    cluster.restarts = now as u32;
}

/// A request for the variance of `values · factors`.
struct Reading<const N: usize> {
    factors: [f64; N],
    /// The squares of the terms that were summed for each factor, which bound its rounding error.
    sizes: [f64; N],
    /// The variance if each failure stood alone, which gives the scale of a variance near zero.
    independent: f64,
}

/// The sums of the products of the values, over the clusters of one stratum.
struct Squares<const N: usize> {
    /// The lower triangle.
    products: [[Sum; N]; N],
    /// The sum of every square that was ever replaced, which bounds the rounding error.
    replaced: [f64; N],
    /// The size of the sums at the restarts, which have only the usual digits.
    rounded: [f64; N],
}

impl<const N: usize> Squares<N> {
    #[inline(always)]
    fn count(&mut self, values: &[f64; N], sign: f64) {
        for (j, &value) in values.iter().enumerate() {
            (0..=j).for_each(|k| self.products[j][k].add(sign * (value * values[k])));
        }
    }

    #[inline(always)]
    fn get(&self, j: usize, k: usize) -> f64 {
        let Sum(high, low) = self.products[j.max(k)][j.min(k)];
        high + low
    }

    /// The sums once each cluster's values are multiplied by a matrix that moves the first `moved`.
    fn transform(&mut self, matrix: &Square<N>, moved: usize) {
        let turned = std::array::from_fn(|j| std::array::from_fn(|k| matrix[k][j]));
        let sums = std::array::from_fn(|j| std::array::from_fn(|k| self.get(j, k)));
        let after = multiplied(&turned, &multiplied(&sums, matrix));
        let squared = matrix.map(|row| row.map(|x| x * x));
        let sizes = times_matrix(&std::array::from_fn(|k| sums[k][k] + self.rounded[k]), &squared);
        self.replaced = times_matrix(&self.replaced, &squared);
        for k in 0..moved {
            self.rounded[k] = sizes[k];
            (k..N).for_each(|j| self.products[j][k] = Sum(after[j][k], 0.0));
        }
    }

    /// The variance, or NaN if rounding error could spoil its ninth digit.
    fn variance(&self, Reading { factors, sizes, independent }: &Reading<N>) -> f64 {
        let sum = |term: &dyn Fn(usize) -> f64| (0..N).map(term).sum::<f64>();
        let total = sum(&|j| factors[j] * sum(&|k| factors[k] * self.get(j, k)));
        let size = sum(&|k| sizes[k] * (self.get(k, k) + self.rounded[k]));
        let past = sum(&|k| sizes[k] * self.replaced[k]);
        let error = f64::EPSILON * (size + (total.abs() * past).sqrt() + f64::EPSILON * past);
        if error <= 1e-9 * (total + independent) { total } else { f64::NAN }
    }
}

/// One step of the sweep.
enum Step<const N: usize> {
    /// A cluster, with the changes in its values and in its members at risk.
    Change(usize, [f64; N], i32),
    Read(Reading<N>),
}

/// Steps wait here, so that their clusters are fetched from memory together and not one by one.
struct Sweep<'c, const T: usize, const M: usize, const N: usize> {
    steps: Vec<Step<N>>,
    squares: Squares<N>,
    restarts: Restarts<N>,
    clusters: &'c mut [Cluster<N>],
    /// `C`, and the sums of the failures' squared contributions.
    pressure: [[f64; M]; T],
    independent: [f64; M],
    variances: Vec<f64>,
}

impl<const T: usize, const M: usize, const N: usize> Sweep<'_, T, M, N> {
    #[inline(always)]
    fn push(&mut self, step: Step<N>) {
        self.steps.push(step);
        if self.steps.len() == 256 {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let bits = |cluster: &Cluster<N>| u64::from(cluster.at_risk) ^ cluster.values[0].to_bits();
        let touch = |step: &Step<N>| match *step {
            Step::Change(k, ..) => bits(&self.clusters[k]),
            Step::Read(_) => 0,
        };
        std::hint::black_box(self.steps.iter().map(touch).fold(0, |all, bits| all ^ bits));
        for step in self.steps.drain(..) {
            let (cluster, change, members) = match step {
                Step::Change(k, change, members) => (&mut self.clusters[k], change, members),
                Step::Read(reading) => {
                    self.variances.push(self.squares.variance(&reading));
                    continue;
                }
            };
            if cluster.restarts as usize != self.restarts.len() {
                catch_up(&mut self.restarts, cluster);
            }
            self.squares.count(&cluster.values, -1.0);
            add(&mut self.squares.replaced, cluster.values.map(|value| value * value));
            add(&mut cluster.values, change);
            cluster.at_risk = cluster.at_risk.wrapping_add_signed(members);
            if cluster.at_risk == 0 {
                cluster.values[M..].fill(0.0);
            }
            self.squares.count(&cluster.values, 1.0);
        }
    }

    /// A row begins to be at risk, or with `members` of −1 ceases to be.
    #[inline(always)]
    fn enter(&mut self, Exposed { cluster, state, risk }: Exposed, members: i32) {
        let (state, risk) = (state % T, risk * f64::from(members));
        let mut change = padded(&scaled(self.pressure[state], risk));
        change[M + state] = risk;
        self.push(Step::Change(cluster, change, members));
    }

    #[inline(always)]
    fn contribute(&mut self, cluster: usize, contribution: [f64; M]) {
        add(&mut self.independent, contribution.map(|x| x * x));
        self.push(Step::Change(cluster, padded(&contribution), 0));
    }

    fn restart(&mut self, product: &Square<M>) {
        self.flush();
        let mut matrix = identity();
        (0..M).for_each(|k| matrix[k] = padded(&product[k]));
        for (state, pressure) in self.pressure.iter().enumerate() {
            matrix[M + state][..M].copy_from_slice(&scaled(times_matrix(pressure, product), -1.0));
        }
        self.squares.transform(&matrix, M);
        self.restarts.push((self.restarts.len() + 1, matrix));
        self.independent = times_matrix(&self.independent, &product.map(|row| row.map(|x| x * x)));
        self.pressure = [[0.0; M]; T];
    }

    #[inline(always)]
    fn read(&mut self, of_integrals: [f64; M]) {
        let squares = of_integrals.map(|f| f * f);
        let mut factors: [f64; N] = padded(&of_integrals);
        let mut sizes: [f64; N] = padded(&squares);
        for (state, pressure) in self.pressure.iter().enumerate() {
            for k in 0..M {
                factors[M + state] -= of_integrals[k] * pressure[k];
                sizes[M + state] += squares[k] * pressure[k] * pressure[k];
            }
        }
        let independent = (0..M).map(|k| squares[k] * self.independent[k]).sum();
        self.push(Step::Read(Reading { factors, sizes, independent }));
    }
}

/// Each curve's variance at each point of a stratum, point by point. `clusters` must be empty, and is left so.
pub(crate) fn variances<const T: usize, const M: usize, const N: usize>(
    integrals: &mut impl Integrals<T, M>,
    sets: &RiskSets,
    stratum: usize,
    clusters: &mut [Cluster<N>],
) -> Result<Vec<f64>> {
    let (outcome, points) = (&sets.outcomes[0], sets.points_of(stratum));
    let key = |row: usize| u64::from(outcome.span(row).start) << 32 | row as u64;
    let (early, mut late): (Vec<u64>, Vec<u64>) =
        sets.rows_of(stratum).map(key).partition(|key| key >> 32 == 0);
    late.sort_unstable();
    let mut entering = early.into_iter().chain(late).peekable();
    let mut leaving = sets.rows_of(stratum).rev().peekable();
    let products = [[Sum::default(); N]; N];
    let mut sweep = Sweep {
        steps: Vec::new(),
        squares: Squares { products, replaced: [0.0; N], rounded: [0.0; N] },
        restarts: Vec::new(),
        clusters,
        pressure: [[0.0; M]; T],
        independent: [0.0; M],
        variances: Vec::with_capacity(points.len()),
    };
    integrals.first().for_each(|(cluster, share)| sweep.contribute(cluster, share));
    for point in points.clone() {
        if (point - points.start) % 4096 == 0 {
            checkpoint()?;
        }
        let place = sets.places[point][0];
        // A row that comes and goes between two failures is passed over by both loops.
        let earlier = (point > points.start).then(|| sets.places[point - 1][0]);
        while let Some(row) = leaving.next_if(|&row| outcome.exit[row] <= place) {
            if earlier.is_some_and(|earlier| outcome.span(row).start <= earlier) {
                sweep.enter(integrals.exposed(row), -1);
            }
        }
        while let Some(key) = entering.next_if(|key| key >> 32 <= place.into()) {
            if outcome.exit[key as u32 as usize] > place {
                sweep.enter(integrals.exposed(key as u32 as usize), 1);
            }
        }
        let Point { restart, pressure } = integrals.advance(point);
        restart.iter().for_each(|product| sweep.restart(product));
        sweep.pressure.iter_mut().zip(pressure).for_each(|(sum, step)| add(sum, step));
        for (failure, row) in sets.failures_at(point) {
            let contribution = integrals.contribution(point, failure, row);
            sweep.contribute(integrals.exposed(row).cluster, contribution);
        }
        integrals.factors().for_each(|factors| sweep.read(factors));
    }
    sweep.flush();
    let used = sets.rows_of(stratum).map(|row| integrals.exposed(row).cluster);
    used.for_each(|cluster| sweep.clusters[cluster] = Cluster::EMPTY);
    Ok(sweep.variances)
}
