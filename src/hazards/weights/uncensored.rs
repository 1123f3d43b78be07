//! One over each row's chance of being still uncensored, as layers of weights.
//!
//! Under a Cox model of the censoring with jumps `d`, a row with relative risk `ρ` has the weight
//! `Π 1 / (1 − ρ d)` over the jumps that it has outlived. Rows with similar `ρ` form a *class*, in
//! which that product is a short power series in `ρ`, with coefficients that depend on time alone.
//! The series is restarted at a *break*: a jump that is too large for it, or one at which it has
//! grown long. A break is applied to each row exactly, and cuts the row's interval.
//!
//! At a jump `Σ ρ d` is the weight that drops out, so the cuts are a few for each drop-out.

use crate::common::*;
use crate::hazards::solver::{Estimated, Interval, TrackedLayer};
use crate::influence::{NONE, Tracked};
use crate::risk::RiskSets;

/// The least chance of outliving one jump. A Cox model can put it below zero for an extreme row.
pub(crate) const LEAST_CHANCE: f64 = 0.01;
/// The most that `ρ d` may be at one jump of a series, and over all of its jumps.
const REACH: (f64, f64) = (0.5, 2.0);
/// Enough terms for thirteen digits at that reach, where `ρ` doubles over a class.
const TERMS: usize = 25;
/// With no more values of `ρ` than this, each is a class, and needs no series.
const FEW_RISKS: usize = 48;

/// The least and the greatest weight.
pub(crate) type Extremes = (f64, f64);

/// A stretch of one subject's time, over which its relative risk of censoring is constant.
pub(crate) struct Stint {
    pub(crate) ends_subject: bool,
    /// The places at which it may be censored.
    pub(crate) exposed: Range<u32>,
    /// Its row in the model of the events, unless it is the instant after an event.
    pub(crate) row: Option<u32>,
}

/// The jumps of the censoring model, in order of time.
pub(crate) struct Dropouts<'a> {
    pub(crate) places: Vec<u32>,
    pub(crate) jumps: Tracked<'a>,
    /// The share of those at risk who drop out, whatever their covariates.
    pub(crate) shares: Tracked<'a>,
}

impl Dropouts<'_> {
    fn before(&self, place: u32) -> u32 {
        self.places.partition_point(|&other| other < place) as u32
    }
}

fn chances<'a>(hazards: &Tracked<'a>) -> Tracked<'a> {
    hazards.map(|x| if 1.0 - x > LEAST_CHANCE { (1.0 - x, -1.0) } else { (LEAST_CHANCE, 0.0) })
}

/// The part of a stint between two breaks.
struct Segment {
    /// Its position among those of all classes, which are in order of subject and time.
    id: u32,
    stint: u32,
    /// The numbers of jumps that are behind at its start and at its end.
    passed: [u32; 2],
    /// The break that ends it, or [`NONE`].
    cut: u32,
    interval: Option<Interval>,
    /// If the last moment of its row lies in it: the row, and the jumps that are behind then.
    exit: Option<(u32, u32)>,
}

struct Class<'a> {
    centre: f64,
    /// The distance in `ρ` that is a unit of the series' variable.
    unit: f64,
    breaks: Vec<u32>,
    /// For each power of that variable, its coefficient before any jump and after each.
    series: Vec<Tracked<'a>>,
    segments: Vec<Segment>,
}

impl<'a> Class<'a> {
    fn new(low: f64, high: f64, jumps: &Tracked<'a>) -> Self {
        let (centre, half_width) = (low.midpoint(high), (high - low) / 2.0);
        // A single value needs no series, but its derivative needs the first power.
        let (unit, terms) = match half_width > 0.0 {
            true => (half_width.max(0.01 * centre), TERMS),
            false => (centre.max(f64::MIN_POSITIVE), 1 + usize::from(jumps.is_tracked())),
        };
        let (mut breaks, mut grown, mut kept) = (Vec::new(), 0.0, vec![1.0; jumps.len()]);
        for (index, jump) in jumps.values().iter().enumerate() {
            grown += high * jump;
            if high * jump > REACH.0 || grown > REACH.1 {
                breaks.push(index as u32);
                (grown, kept[index]) = (0.0, 0.0);
            }
        }
        let restarts = Tracked::constant(kept.iter().map(|kept| 1.0 - kept).collect());
        let jumps = jumps.scaled(kept.clone());
        let factor = |d: f64| (1.0 / (1.0 - centre * d), centre / (1.0 - centre * d).powi(2));
        let factors = jumps.map(factor).scaled(kept);
        let carried = factors.times(&jumps).affine(0.0, unit);
        let mut series = vec![factors.recurrence(&restarts, 1.0)];
        while series.len() < terms {
            let lower = series[series.len() - 1].slice(1..jumps.len() + 1);
            let term = factors.recurrence(&carried.times(&lower), 0.0);
            if term.values().iter().all(|&coefficient| coefficient <= 1e-14) {
                break;
            }
            series.push(term);
        }
        Self { centre, unit, breaks, series, segments: Vec::new() }
    }

    fn list(&self, field: impl Fn(&Segment) -> Option<u32>) -> Vec<u32> {
        self.segments.iter().map(|segment| field(segment).unwrap_or(NONE)).collect()
    }

    /// Cuts a stint at the breaks. `count` is the number of segments so far, in all classes.
    fn add(
        &mut self,
        index: usize,
        stint: &Stint,
        sets: &RiskSets,
        dropouts: &Dropouts,
        count: &mut u32,
    ) {
        let (mut from, end) = (stint.exposed.start, dropouts.before(stint.exposed.end));
        let mut passed = dropouts.before(from);
        for next in self.breaks.partition_point(|&jump| jump < passed).. {
            let (cut, mut interval, mut exit) = (self.breaks.get(next).copied(), None, None);
            if let Some(row) = stint.row {
                let Range { start, end } = sets.outcomes[0].span(row as usize);
                let to = cut.map_or(end, |jump| end.min(dropouts.places[jump as usize] + 1));
                let places = from.max(start)..to;
                interval = (!places.is_empty()).then_some(Interval { row, places });
                exit = (from < end && to == end).then(|| (row, dropouts.before(end - 1)));
            }
            let (cut, stint) = (cut.filter(|&jump| jump < end).unwrap_or(NONE), index as u32);
            let ends = [passed, cut.min(end)];
            self.segments.push(Segment { id: *count, stint, passed: ends, cut, interval, exit });
            *count += 1;
            if cut == NONE {
                break;
            }
            (from, passed) = (dropouts.places[cut as usize] + 1, cut + 1);
        }
    }

    /// By segment: the series' variable, the series at its start, and the factor by which the weight
    /// grows from there through the break that ends it.
    fn growths(&self, risks: &Tracked<'a>, jumps: &Tracked<'a>) -> [Tracked<'a>; 3] {
        let risk = risks.take(self.list(|segment| Some(segment.stint)));
        let x = risk.map(|risk| ((risk - self.centre) / self.unit, 1.0 / self.unit));
        let series_at = |k: usize| x.polynomial(&self.series, self.list(|s| Some(s.passed[k])));
        let [start, end] = [0, 1].map(series_at);
        let at_break = chances(&risk.times(&jumps.take(self.list(|segment| Some(segment.cut)))));
        let growth = end.over(&start.times(&at_break));
        [x, start, growth]
    }

    /// One product for each power of `x`. `x` and `share` are by segment, and `curve` takes a term of
    /// the series to the points.
    fn layer(
        &self,
        x: &Tracked<'a>,
        share: &Tracked<'a>,
        curve: impl Fn(&Tracked<'a>) -> Tracked<'a>,
    ) -> TrackedLayer<'a> {
        let interval = |(segment, k): (&Segment, u32)| Some((segment.interval.clone()?, k));
        let mut held: Vec<_> = self.segments.iter().zip(0..).filter_map(interval).collect();
        held.sort_by_key(|(interval, _)| interval.row);
        let (intervals, order): (Vec<_>, Vec<_>) = held.into_iter().unzip();
        let (x, share) = (x.take(order.clone()), share.take(order));
        let powers = std::iter::successors(Some(share), |share| Some(share.times(&x)));
        let products = self.series.iter().zip(powers).map(|(term, shares)| [shares, curve(term)]);
        (intervals, products.collect())
    }
}

/// The least and the greatest risk in each class, ascending.
fn divide(mut risks: Vec<f64>, total_hazard: f64) -> Vec<(f64, f64)> {
    risks.sort_unstable_by(f64::total_cmp);
    risks.dedup();
    let (few, mut rest, mut classes) = (risks.len() <= FEW_RISKS, &risks[..], Vec::new());
    while let Some(&low) = rest.first() {
        // Risks that are too small to matter much share a class, however many times they differ.
        let limit = if few { low } else { (2.0 * low).max(0.2 / total_hazard) };
        let (class, later) = rest.split_at(rest.partition_point(|&risk| risk <= limit));
        classes.push((low, class[class.len() - 1]));
        rest = later;
    }
    classes
}

/// The stabilised weights of the rows of `sets`, with the least and the greatest of them over the
/// first and last moments of each row. `stints` are in order of subject and time.
pub(crate) fn weights<'a>(
    sets: &RiskSets,
    stints: &[Stint],
    risks: &Tracked<'a>,
    dropouts: &Dropouts<'a>,
) -> Result<(Estimated<'a>, Extremes)> {
    let bounds = divide(risks.values().to_vec(), dropouts.jumps.values().iter().sum());
    let class = |&(low, high): &(f64, f64)| Class::new(low, high, &dropouts.jumps);
    let mut classes: Vec<_> = bounds.iter().map(class).collect();
    let (mut count, mut restarts, mut firsts) = (0, Vec::new(), Vec::new());
    for (index, (stint, risk)) in stints.iter().zip(risks.values()).enumerate() {
        let passed = |_| (count as usize, dropouts.before(stint.exposed.start) as usize);
        firsts.extend(stint.row.map(passed));
        let class = bounds.partition_point(|&(_, high)| high < *risk);
        classes[class].add(index, stint, sets, dropouts, &mut count);
        restarts.extend(stint.ends_subject.then_some(count as usize - 1));
    }

    // A segment's level is the weight at its start: the product of the growths of those before it.
    let by_class = Vec::from_iter(classes.iter().map(|each| each.growths(risks, &dropouts.jumps)));
    let growths: Vec<_> = by_class.iter().map(|[.., growth]| growth.clone()).collect();
    let ids: Vec<u32> = classes.iter().flat_map(|class| &class.segments).map(|s| s.id).collect();
    let growths = Tracked::concat(&growths).sum_into(ids, count as usize);
    let levels = growths.running_products(&restarts);

    let stabiliser = chances(&dropouts.shares).running_products(&[]);
    let passed: Vec<u32> = sets.places.iter().map(|place| dropouts.before(place[0])).collect();
    let (mut layers, mut exits, mut rows) = (Vec::new(), Vec::new(), Vec::new());
    for (class, [x, start, _]) in classes.iter().zip(by_class) {
        let share = levels.take(class.list(|segment| Some(segment.id))).over(&start);
        let last = class.list(|segment| Some(segment.exit.map_or(0, |exit| exit.1)));
        let unstabilised = share.times(&x.polynomial(&class.series, last.clone()));
        exits.push(unstabilised.times(&stabiliser.take(last)));
        rows.extend(class.list(|segment| segment.exit.map(|exit| exit.0)));
        layers.push(class.layer(&x, &share, |term| term.times(&stabiliser).take(passed.clone())));
    }

    // A row that ends in an event at the earliest time was never at risk of censoring.
    let mut spared = vec![1.0; sets.rows()];
    rows.iter().filter(|&&row| row != NONE).for_each(|&row| spared[row as usize] = 0.0);
    let at_exit = Tracked::concat(&exits).sum_into(rows, sets.rows());
    let exposed = (0..sets.rows()).filter(|&row| spared[row] == 0.0).map(|k| at_exit.values()[k]);
    let at_start = firsts.iter().map(|&(id, k)| levels.values()[id] * stabiliser.values()[k]);
    let widen = |(low, high): (f64, f64), weight| (low.min(weight), high.max(weight));
    let range = exposed.chain(at_start).fold((f64::INFINITY, 0.0), widen);
    if range.1 > 1e100 {
        let message = "the censoring weights overflow; simplify the censoring model";
        return Err(Error::Numerical(message.into()));
    }
    let whole = |row: u32| Interval { row, places: sets.outcomes[0].span(row as usize) };
    let rows = (0..sets.rows() as u32).filter(|&row| spared[row as usize] > 0.0);
    let intervals: Vec<_> = rows.map(whole).collect();
    if !intervals.is_empty() {
        let ones = [intervals.len(), sets.points()].map(|len| Tracked::constant(vec![1.0; len]));
        layers.push((intervals, vec![ones]));
    }
    Ok((Estimated::new(sets, at_exit.plus(&Tracked::constant(spared)), layers), range))
}
