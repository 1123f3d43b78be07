//! The variance of a curve at every failure time, from one pass.
//!
//! A cluster's influence at time `t` is `Σ_m f_m(t) (A_m − R C_m(t))`. The `f` and `C` are common to
//! all clusters, and `A` and `R` change only when a member enters, fails or leaves. So running sums
//! of their squares and products give the variance throughout.

use crate::Result;
use crate::numeric::lanes::add;
use crate::risk::RiskSets;
use crate::runtime::checkpoint;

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

/// An estimate whose influence is a sum of `M` integrals against each row's martingale.
pub(crate) trait Integrals<const M: usize> {
    fn sets(&self) -> &RiskSets;
    /// The cluster and the weighted risk of a row.
    fn row(&self, row: usize) -> (usize, f64);
    /// What a unit of risk at a point takes from each integral.
    fn pressure(&self, point: usize) -> [f64; M];
    /// What one failure adds to each.
    fn contribution(&self, point: usize, failure: usize, row: usize) -> [f64; M];
    /// The factor `f` of each at a point.
    fn factors(&self, point: usize) -> [f64; M];
}

#[derive(Clone, Copy)]
pub(crate) struct Cluster<const M: usize> {
    settled: [f64; M],
    risk: f64,
    at_risk: u32,
}

impl<const M: usize> Cluster<M> {
    pub(crate) const EMPTY: Self = Self { settled: [0.0; M], risk: 0.0, at_risk: 0 };
}

/// `Σ A A'`, `Σ A R` and `Σ R²` over the clusters of one stratum.
struct Squares<const M: usize> {
    aa: [[Sum; M]; M],
    ar: [Sum; M],
    rr: Sum,
    /// The sum of every `A²` and `R²` that was ever replaced, which bounds the rounding error.
    history: ([f64; M], f64),
}

impl<const M: usize> Squares<M> {
    #[inline(always)]
    fn count(&mut self, own: &Cluster<M>, sign: f64) {
        for (m, &a) in own.settled.iter().enumerate() {
            (0..=m).for_each(|k| self.aa[m][k].add(sign * (a * own.settled[k])));
            self.ar[m].add(sign * (a * own.risk));
        }
        self.rr.add(sign * (own.risk * own.risk));
    }

    #[inline(always)]
    fn update(&mut self, cluster: &mut Cluster<M>, settled: [f64; M], risk: f64, members: i32) {
        self.count(cluster, -1.0);
        add(&mut self.history.0, cluster.settled.map(|a| a * a));
        self.history.1 += cluster.risk * cluster.risk;
        cluster.at_risk = cluster.at_risk.wrapping_add_signed(members);
        add(&mut cluster.settled, settled);
        cluster.risk = if cluster.at_risk == 0 { 0.0 } else { cluster.risk + risk };
        self.count(cluster, 1.0);
    }

    /// The variance, or NaN if rounding error could spoil its ninth digit. `independent` holds the
    /// sums of the failures' squared contributions, which give the scale of a variance near zero.
    fn total(&self, f: [f64; M], c: [f64; M], independent: [f64; M]) -> f64 {
        let value = |sum: Sum| sum.0 + sum.1;
        let sum = |term: &dyn Fn(usize) -> f64| (0..M).map(term).sum::<f64>();
        let (g, rr) = (sum(&|m| f[m] * c[m]), value(self.rr));
        let aa = sum(&|m| f[m] * sum(&|k| f[k] * value(self.aa[m.max(k)][m.min(k)])));
        let total = aa - 2.0 * g * sum(&|m| f[m] * value(self.ar[m])) + g * g * rr;
        let size = sum(&|m| f[m] * f[m] * (value(self.aa[m][m]) + c[m] * c[m] * rr));
        let past = sum(&|m| f[m] * f[m] * (self.history.0[m] + c[m] * c[m] * self.history.1));
        let error = f64::EPSILON * (size + (total.abs() * past).sqrt() + f64::EPSILON * past);
        if error <= 1e-9 * (total + sum(&|m| f[m] * f[m] * independent[m])) {
            total
        } else {
            f64::NAN
        }
    }
}

/// One step of the sweep.
enum Step<const M: usize> {
    /// A cluster, with the changes in its `A`, its `R` and its members at risk.
    Change(usize, [f64; M], f64, i32),
    /// The arguments of [`Squares::total`].
    Read([[f64; M]; 3]),
}

/// Steps wait here, so that their clusters are fetched from memory together and not one by one.
struct Queue<'c, const M: usize> {
    steps: Vec<Step<M>>,
    squares: Squares<M>,
    clusters: &'c mut [Cluster<M>],
    totals: Vec<f64>,
}

impl<const M: usize> Queue<'_, M> {
    #[inline(always)]
    fn push(&mut self, step: Step<M>) {
        self.steps.push(step);
        if self.steps.len() == 256 {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let touch = |step: &Step<M>| match *step {
            Step::Change(k, ..) => {
                u64::from(self.clusters[k].at_risk) ^ self.clusters[k].settled[0].to_bits()
            }
            Step::Read(_) => 0,
        };
        std::hint::black_box(self.steps.iter().map(touch).fold(0, |all, own| all ^ own));
        for step in self.steps.drain(..) {
            match step {
                Step::Change(k, settled, risk, members) => {
                    self.squares.update(&mut self.clusters[k], settled, risk, members);
                }
                Step::Read([f, c, independent]) => {
                    self.totals.push(self.squares.total(f, c, independent))
                }
            }
        }
    }
}

/// The variance at each point of a stratum. `clusters` must be empty, and is left so.
pub(crate) fn variances<const M: usize>(
    own: &impl Integrals<M>,
    stratum: usize,
    clusters: &mut [Cluster<M>],
) -> Result<Vec<f64>> {
    checkpoint()?;
    let (sets, zero) = (own.sets(), Sum::default());
    let (outcome, points) = (&sets.outcomes[0], sets.points_of(stratum));
    let key = |row: usize| u64::from(outcome.span(row).start) << 32 | row as u64;
    let (early, mut late): (Vec<u64>, Vec<u64>) =
        sets.rows_of(stratum).map(key).partition(|key| key >> 32 == 0);
    late.sort_unstable();
    let mut entering = early.into_iter().chain(late).peekable();
    let mut leaving = sets.rows_of(stratum).rev().peekable();
    let squares = Squares { aa: [[zero; M]; M], ar: [zero; M], rr: zero, history: ([0.0; M], 0.0) };
    let mut queue =
        Queue { steps: Vec::new(), squares, clusters, totals: Vec::with_capacity(points.len()) };
    let (mut c, mut independent) = ([0.0; M], [0.0; M]);
    for point in points.clone() {
        let place = sets.places[point][0];
        // A row that comes and goes between two failures is passed over by both loops.
        let earlier = (point > points.start).then(|| sets.places[point - 1][0]);
        while let Some(row) = leaving.next_if(|&row| outcome.exit[row] <= place) {
            if earlier.is_some_and(|earlier| outcome.span(row).start <= earlier) {
                let (cluster, risk) = own.row(row);
                queue.push(Step::Change(cluster, c.map(|c| -risk * c), -risk, -1));
            }
        }
        while let Some(row) =
            entering.next_if(|key| key >> 32 <= place.into()).map(|key| key as u32 as usize)
        {
            if outcome.exit[row] > place {
                let (cluster, risk) = own.row(row);
                queue.push(Step::Change(cluster, c.map(|c| risk * c), risk, 1));
            }
        }
        add(&mut c, own.pressure(point));
        for (failure, row) in sets.failures_at(point) {
            let contribution = own.contribution(point, failure, row);
            add(&mut independent, contribution.map(|x| x * x));
            queue.push(Step::Change(own.row(row).0, contribution, 0.0, 0));
        }
        queue.push(Step::Read([own.factors(point), c, independent]));
    }
    queue.flush();
    sets.rows_of(stratum).for_each(|row| queue.clusters[own.row(row).0] = Cluster::EMPTY);
    Ok(queue.totals)
}
