//! One over each row's chance of being still uncensored, as layers of weights.
//!
//! Under a Cox model of the censoring with jumps `d`, a row with relative risk `ρ` has the weight
//! `Π 1 / (1 − ρ d)` over the jumps that it has outlived. Rows with similar `ρ` form a *class*, in
//! which that product is a short power series in `ρ`, with coefficients that depend on time alone.
//! The series is restarted at a *break*: a jump that is too large for it, or one at which it has
//! grown long. A break is applied to each row exactly, and cuts the row's interval.
//!
//! At a jump `Σ ρ d` is the weight that drops out, so the cuts are a few for each drop-out.

use std::ops::Range;

use crate::hazards::solver::layers::{Changing, Interval, Layer, Product};
use crate::risk::RiskSets;
use crate::{Error, Result};

/// The least chance of outliving one jump. A Cox model can put it below zero for an extreme row.
pub(crate) const LEAST_CHANCE: f64 = 0.01;
/// The most that `ρ d` may be at one jump of a series, and over all of its jumps.
const REACH: (f64, f64) = (0.5, 2.0);
/// Enough terms for thirteen digits at that reach, where `ρ` doubles over a class.
const TERMS: usize = 25;
/// With no more values of `ρ` than this, each is a class, and needs no series.
const FEW_RISKS: usize = 48;

/// A stretch of one subject's time, over which its relative risk of censoring is constant.
pub(crate) struct Stint {
    pub(crate) starts_subject: bool,
    pub(crate) risk: f64,
    /// The places at which it may be censored.
    pub(crate) exposed: Range<u32>,
    /// Its row in the model of the events, unless it is the instant after an event.
    pub(crate) row: Option<u32>,
}

/// The jumps of the censoring model, in order of time.
pub(crate) struct Dropouts {
    pub(crate) places: Vec<u32>,
    pub(crate) jumps: Vec<f64>,
    /// The share of those at risk who drop out, whatever their covariates.
    pub(crate) shares: Vec<f64>,
}

impl Dropouts {
    fn before(&self, place: u32) -> usize {
        self.places.partition_point(|&own| own < place)
    }

    /// The chance of being uncensored under no covariates, before any jump and after each.
    fn stabiliser(&self) -> Vec<f64> {
        let mut chances = vec![1.0];
        for share in &self.shares {
            chances.push(chances[chances.len() - 1] * (1.0 - share).max(LEAST_CHANCE));
        }
        chances
    }
}

struct Class {
    centre: f64,
    half_width: f64,
    breaks: Vec<usize>,
    /// For each power of `(ρ − centre) / half_width`, its coefficient before any jump and after each.
    series: Vec<Vec<f64>>,
    /// Each interval, with its row's place in the class and the multiple of the series that it takes.
    intervals: Vec<(Interval, f64, f64)>,
}

impl Class {
    fn new((low, high): (f64, f64), jumps: &[f64]) -> Self {
        let (centre, half_width) = (low.midpoint(high), (high - low) / 2.0);
        let terms = if half_width > 0.0 { TERMS } else { 1 };
        let start = |k: usize| f64::from(k == 0);
        let mut series: Vec<Vec<f64>> = (0..terms).map(|k| vec![start(k)]).collect();
        let (mut breaks, mut grown) = (Vec::new(), 0.0);
        for (index, jump) in jumps.iter().enumerate() {
            grown += high * jump;
            if high * jump > REACH.0 || grown > REACH.1 {
                breaks.push(index);
                grown = 0.0;
                series.iter_mut().enumerate().for_each(|(k, term)| term.push(start(k)));
                continue;
            }
            let (factor, mut lower) = (1.0 / (1.0 - centre * jump), 0.0);
            for term in &mut series {
                lower = factor * (term[index] + half_width * jump * lower);
                lower = if lower < 1e-30 { 0.0 } else { lower };
                term.push(lower);
            }
        }
        series.retain(|term| term.iter().any(|&coefficient| coefficient > 1e-14));
        Self { centre, half_width, breaks, series, intervals: Vec::new() }
    }

    fn place_of(&self, risk: f64) -> f64 {
        if self.half_width > 0.0 { (risk - self.centre) / self.half_width } else { 0.0 }
    }

    /// The product since the last break, once `passed` jumps are behind.
    fn product(&self, x: f64, passed: usize) -> f64 {
        self.series.iter().rev().fold(0.0, |sum, term| sum * x + term[passed])
    }

    fn into_layer(mut self, sets: &RiskSets, passed: &[usize], stabiliser: &[f64]) -> Layer {
        self.intervals.sort_by_key(|each| each.0.row);
        let product = |(term, power): (&Vec<f64>, i32)| Product {
            shares: self.intervals.iter().map(|(_, x, share)| share * x.powi(power)).collect(),
            curve: passed.iter().map(|&passed| term[passed] * stabiliser[passed]).collect(),
        };
        let products = self.series.iter().zip(0..).map(product).collect();
        Layer::new(sets, self.intervals.into_iter().map(|each| each.0).collect(), products)
    }
}

/// The least and the greatest risk in each class, ascending.
fn divide(stints: &[Stint], total_hazard: f64) -> Vec<(f64, f64)> {
    let mut risks: Vec<f64> = stints.iter().map(|stint| stint.risk).collect();
    risks.sort_unstable_by(f64::total_cmp);
    risks.dedup();
    let (few, mut rest, mut classes) = (risks.len() <= FEW_RISKS, &risks[..], Vec::new());
    while let Some(&low) = rest.first() {
        // Risks that are too small to matter much share a class, however many times they differ.
        let limit = if few { low } else { (2.0 * low).max(0.2 / total_hazard) };
        let (own, later) = rest.split_at(rest.partition_point(|&risk| risk <= limit));
        classes.push((low, own[own.len() - 1]));
        rest = later;
    }
    classes
}

/// The stabilised weights of the rows of `sets`, with the least and the greatest of them over the
/// first and last moments of each row. `stints` are in order of subject and time.
pub(crate) fn weights(
    sets: &RiskSets,
    stints: &[Stint],
    dropouts: &Dropouts,
) -> Result<(Changing, (f64, f64))> {
    let bounds = divide(stints, dropouts.jumps.iter().sum());
    let mut classes: Vec<_> = bounds.iter().map(|&own| Class::new(own, &dropouts.jumps)).collect();
    let (outcome, stabiliser) = (&sets.outcomes[0], dropouts.stabiliser());
    let (mut at_exit, mut range) = (vec![f64::NAN; sets.rows()], (f64::INFINITY, 0.0f64));
    let mut level = 1.0;
    for stint in stints {
        let class = &mut classes[bounds.partition_point(|own| own.1 < stint.risk)];
        let (x, end) = (class.place_of(stint.risk), dropouts.before(stint.exposed.end));
        let (mut from, mut passed) = (stint.exposed.start, dropouts.before(stint.exposed.start));
        level = if stint.starts_subject { 1.0 } else { level };
        let first_weight = level * stabiliser[passed];
        let mut next = class.breaks.partition_point(|&jump| jump < passed);
        loop {
            let (share, cut) = (level / class.product(x, passed), class.breaks.get(next).copied());
            if let Some(row) = stint.row {
                let own = outcome.span(row as usize);
                let to = cut.map_or(own.end, |jump| own.end.min(dropouts.places[jump] + 1));
                if from.max(own.start) < to {
                    let interval = Interval { row, places: from.max(own.start)..to };
                    class.intervals.push((interval, x, share));
                }
                if from < own.end && to == own.end {
                    let last = dropouts.before(own.end - 1);
                    let weight = share * class.product(x, last) * stabiliser[last];
                    at_exit[row as usize] = weight;
                    range = (
                        range.0.min(weight).min(first_weight),
                        range.1.max(weight).max(first_weight),
                    );
                }
            }
            let Some(jump) = cut.filter(|&jump| jump < end) else {
                level = share * class.product(x, end);
                break;
            };
            let chance = (1.0 - stint.risk * dropouts.jumps[jump]).max(LEAST_CHANCE);
            level = share * class.product(x, jump) / chance;
            (from, passed, next) = (dropouts.places[jump] + 1, jump + 1, next + 1);
        }
    }
    if range.1 > 1e100 {
        let message = "the censoring weights overflow; simplify the censoring model";
        return Err(Error::Numerical(message.into()));
    }
    // A row that ends in an event at the earliest time was never at risk of censoring.
    for (row, weight) in (0..).zip(&mut at_exit).filter(|(_, weight)| weight.is_nan()) {
        classes[0].intervals.push((Interval { row, places: outcome.span(row as usize) }, 0.0, 1.0));
        *weight = 1.0;
    }
    let passed: Vec<_> = sets.places.iter().map(|place| dropouts.before(place[0])).collect();
    let layers = classes.into_iter().map(|class| class.into_layer(sets, &passed, &stabiliser));
    Ok((Changing { layers: layers.collect(), at_exit }, range))
}
