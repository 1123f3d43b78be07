//! One cluster's pseudo-likelihood, with each failure placed anywhere within its margin's jump.
//!
//! It is the mean over the frailty of `exp(−Z Σ level) Π (1 − exp(−Z width))`, where the product
//! is over the failures. Treating tied times as exact would overstate the dependence.

use super::generator::Generator;
use super::jet::Jet;

/// A jump is wide if the frailty times its width passes this.
const WIDE: f64 = 0.05;
/// The most wide jumps that are expanded, and the least share of a term that may be left then.
const EXPANDED: (usize, f64) = (6, 1e-6);

/// How a failure's factor is computed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rule {
    /// By the density in the middle of a narrow jump.
    Middle,
    /// As the difference that it is, which doubles the number of terms.
    Exact,
    /// By the density where it is expected to lie, given the frailty's own expected value.
    Expected,
}

/// A member's cumulative hazard before its failure or through its censoring, and the jump of that
/// hazard at its failure, or zero.
pub(super) type Member = [f64; 2];

/// The members' levels and widths, and space for the work on them.
#[derive(Default)]
pub(super) struct Cluster {
    levels: Vec<Jet>,
    total: Jet,
    /// Each failure's member, and its width.
    failures: Vec<(usize, Jet)>,
    /// By failure: the derivative of the log likelihood in the log of its width.
    elasticities: Vec<Jet>,
    /// Minus the derivative of the log likelihood in each level.
    frailty: Jet,
}

/// `x / (exp(x) − 1)`, the derivative of `log(1 − exp(−x))` in `log x`.
#[inline]
fn elasticity(hazard: Jet) -> Jet {
    if hazard.value > 50.0 { Jet::default() } else { hazard / hazard.exp_m1() }
}

/// For a width at a frailty `z`: the log of its factor over `z`, plus `z` times the expected
/// position; that position; and the derivative of the first in the log of the width.
fn expected(width: Jet, z: Jet) -> [Jet; 3] {
    let hazard = width * z;
    let chance = if hazard.value > 50.0 { Jet::from(1.0) } else { -(-hazard).exp_m1() };
    let elasticity = elasticity(hazard);
    let spent = -elasticity + 1.0;
    [(chance / z).ln() + spent, spent / z, elasticity]
}

impl Cluster {
    pub(super) fn load(&mut self, generator: &Generator, members: &[Member]) {
        self.levels.clear();
        self.failures.clear();
        self.total = Jet::default();
        for (k, &[hazard, jump]) in members.iter().enumerate() {
            let level = generator.level(hazard);
            self.levels.push(level);
            self.total = self.total + level;
            if jump > 0.0 {
                self.failures.push((k, generator.width(hazard, level, jump)));
            }
        }
    }

    /// Chooses the rule of each member that fails.
    pub(super) fn plan(&self, generator: &mut Generator, rules: &mut [Rule]) {
        let widths = self.failures.iter().map(|(_, width)| width.value);
        let Some(least) = widths.reduce(f64::min) else { return };
        generator.set_order(self.failures.len());
        let moment = generator.moment(self.total + least / 2.0);
        let frailty = moment.mean.value * (1.0 + moment.spread).sqrt();
        let narrow = WIDE / (self.failures.len() as f64).sqrt();
        let wide = || self.failures.iter().filter(|(_, width)| width.value * frailty > narrow);
        let left: f64 = wide().map(|(_, width)| (width.value * frailty).min(1.0)).product();
        let few = wide().count() <= EXPANDED.0 && left >= EXPANDED.1;
        wide().for_each(|&(k, _)| rules[k] = if few { Rule::Exact } else { Rule::Expected });
    }

    /// The frailty that equals its own expected value, when the `chosen` failures lie where they are
    /// expected to at that frailty. It maximises a lower bound that is close to the likelihood.
    fn consistent_frailty(&self, generator: &Generator, total: Jet, chosen: &[Jet]) -> Jet {
        let least = chosen.iter().map(|width| width.value).fold(f64::INFINITY, f64::min);
        let mut log = generator.moment(total + least / 2.0).mean.ln();
        let (mut low, mut high, mut settled) = (f64::NEG_INFINITY, f64::INFINITY, 0);
        for _ in 0..200 {
            let (z, mut sum, mut variance) = (log.exp(), total, 0.0);
            for &width in chosen {
                let hazard = width * z;
                let slope = elasticity(hazard);
                sum = sum + (-slope + 1.0) / z;
                variance += 1.0 - slope.value * (slope.value + hazard.value.min(50.0));
            }
            let moment = generator.moment(sum);
            let step =
                (log - moment.mean.ln()) * (1.0 / (1.0 - moment.spread * variance).max(1e-6));
            if step.value.abs() > 1e-7 {
                *(if step.value > 0.0 { &mut high } else { &mut low }) = log.value;
                let next = log.value - step.value.clamp(-2.0, 2.0);
                log = Jet::from(if low < next && next < high { next } else { low.midpoint(high) });
                continue;
            }
            // The derivatives follow the value a step later.
            (log, settled) = (log - step, settled + 1);
            if settled == 2 || step.value.is_nan() {
                break;
            }
        }
        log.exp()
    }

    /// The log likelihood.
    pub(super) fn likelihood(&mut self, generator: &mut Generator, rules: &[Rule]) -> Jet {
        let (mut log, mut total) = (Jet::default(), self.total);
        let (mut exact, mut later) = (0, Vec::new());
        for &(member, width) in &self.failures {
            match rules[member] {
                Rule::Middle => (log, total) = (log + width.ln(), total + width * 0.5),
                Rule::Exact => exact += 1,
                Rule::Expected => later.push(width),
            }
        }
        generator.set_order(self.failures.len() - exact);
        self.elasticities.clear();
        self.elasticities.resize(self.failures.len(), Jet::default());
        let failures = self.failures.iter().enumerate();
        let following =
            |rule| failures.clone().filter(move |(_, failure)| rules[failure.0] == rule);
        if !later.is_empty() {
            let z = self.consistent_frailty(generator, total, &later);
            for (k, &(_, width)) in following(Rule::Expected) {
                let [factor, position, elasticity] = expected(width, z);
                (log, total, self.elasticities[k]) = (log + factor, total + position, elasticity);
            }
        }
        let first = generator.moment(total);
        let (mut share, mut frailty) = (Jet::from(1.0), first.mean);
        for subset in 1..1u32 << exact {
            let ended = || following(Rule::Exact).zip(0..).filter(|bit| subset >> bit.1 & 1 == 1);
            let moment = generator.moment(ended().fold(total, |sum, ((_, end), _)| sum + end.1));
            let sign = if subset.count_ones() % 2 == 0 { 1.0 } else { -1.0 };
            let term = (moment.log - first.log).exp() * sign;
            (share, frailty) = (share + term, frailty + term * moment.mean);
            for ((k, end), _) in ended() {
                self.elasticities[k] = self.elasticities[k] - term * (moment.mean * end.1);
            }
        }
        if exact > 0 {
            (log, frailty) = (log + share.ln(), frailty / share);
            following(Rule::Exact)
                .for_each(|(k, _)| self.elasticities[k] = self.elasticities[k] / share);
        }
        for (k, failure) in following(Rule::Middle) {
            self.elasticities[k] = frailty * failure.1 * -0.5 + 1.0;
        }
        self.frailty = frailty;
        log + first.log
    }

    /// After [`Self::likelihood`]: the derivatives of its slope in each member's two numbers.
    pub(super) fn sensitivities(
        &self,
        generator: &Generator,
        members: &[Member],
        to: &mut [Member],
    ) {
        for ((slopes, member), &level) in to.iter_mut().zip(members).zip(&self.levels) {
            *slopes = [-(self.frailty * generator.level_slope(member[0], level)).slope, 0.0];
        }
        for (&(k, width), &elasticity) in self.failures.iter().zip(&self.elasticities) {
            let [hazard, jump] = members[k];
            let [a, b] = generator.width_slopes(hazard, self.levels[k], jump, width);
            to[k] = [to[k][0] + (elasticity * a).slope, (elasticity * b).slope];
        }
    }
}
