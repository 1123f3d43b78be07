//! Whether the data hold an answer.
//!
//! An estimator counts the hazard as zero wherever nobody is at risk. Past the end of follow-up
//! that is the usual convention, and the count at risk shows it. Under delayed entry there are also
//! *holes*, with somebody at risk beyond them, and nothing in a value or its error shows those.

use std::fmt;

use super::{Request, Scope, Source};
use crate::common::*;
use crate::data::Lattice;
use crate::inference::Estimates;

/// With more than this share of its mass in holes, a value is NaN.
const LOST: f64 = 0.1;
/// With more than this share, it is doubtful.
const DOUBTFUL: f64 = 0.02;

/// With fewer pairs at risk, a correlation of liabilities is NaN.
pub(crate) const FEW_PAIRS: usize = 10;

/// Where nobody is at risk.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Gap {
    /// Before the first entry.
    Before(f64),
    /// Between two times.
    Between(f64, f64),
    /// After the last exit.
    After(f64),
    /// At the times of two outcomes that are further apart than about this.
    Apart(f64),
    /// Among the pairs that were under observation at the first time, after the second.
    Path(f64, f64),
    /// Or so few pairs are that a correlation of liabilities would rest on single ones.
    FewPairs,
}

impl Gap {
    /// A gap on one axis, on a clock that is slower by a factor.
    pub(crate) fn over(self, factor: f64) -> Self {
        match self {
            Self::Before(time) => Self::Before(time / factor),
            Self::Between(from, to) => Self::Between(from / factor, to / factor),
            Self::After(time) => Self::After(time / factor),
            other => other,
        }
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let short = |time: f64| crate::notices::rounded(time, 4);
        match *self {
            Self::Before(time) => write!(out, "Nobody is at risk before {}", short(time)),
            Self::Between(from, to) => {
                write!(out, "Nobody is at risk from {} to {}", short(from), short(to))
            }
            Self::After(time) => write!(out, "Nobody is at risk after {}", short(time)),
            Self::FewPairs => write!(out, "Under {FEW_PAIRS} pairs are at risk"),
            Self::Apart(most) => write!(
                out,
                "Nobody is at risk at some pairs of times, nor at any two that are over about {} \
                 apart",
                short(most)
            ),
            Self::Path(from, to) => write!(
                out,
                "None of the pairs that are under observation at {} is followed past {}",
                short(from),
                short(to)
            ),
        }
    }
}

/// The share of each value's mass that lies in holes, and the hole behind the largest share.
#[derive(Debug, Clone, Default)]
pub struct Unseen {
    /// Empty where all are zero.
    pub(crate) shares: Vec<f64>,
    pub(crate) worst: Option<(f64, Gap)>,
    /// The name of the state in which that hole lies, if it lies in one.
    pub(crate) state: Option<String>,
}

impl Unseen {
    pub(crate) fn of(values: impl Iterator<Item = Option<(f64, Gap)>>) -> Self {
        let mut all = Self::default();
        for value in values {
            all.shares.push(value.map_or(0.0, |(share, _)| share));
            all.notice(value);
        }
        all
    }

    fn notice(&mut self, other: Option<(f64, Gap)>) {
        if other.is_some_and(|other| other.0 > self.worst.map_or(0.0, |worst| worst.0)) {
            self.worst = other;
        }
    }

    /// For values that rest on both.
    pub(crate) fn or(mut self, other: &Self) -> Self {
        self.shares.resize(self.shares.len().max(other.shares.len()), 0.0);
        self.shares
            .iter_mut()
            .zip(&other.shares)
            .for_each(|(share, more)| *share = share.max(*more));
        self.notice(other.worst);
        self
    }

    /// One surface after another, each at so many points.
    pub(crate) fn concat(each: &[Self], points: usize) -> Self {
        let mut all = Self::default();
        each.iter().for_each(|surface| all.notice(surface.worst));
        all.state =
            each.iter().find(|one| one.worst == all.worst).and_then(|one| one.state.clone());
        for (surface, count) in each.iter().zip(1..).filter(|_| all.worst.is_some()) {
            all.shares.extend(&surface.shares);
            all.shares.resize(count * points, 0.0);
        }
        all
    }
}

/// How far the data support the values of a [`Request`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Support {
    /// The start of a contrast whose curves first enter at different times: the latest of those.
    pub start: Option<f64>,
    /// The positions of the values that are NaN, since a tenth of their mass or more lies where
    /// nobody was at risk.
    pub lost: Vec<usize>,
    /// The positions of those for which that share is smaller, but over a fiftieth.
    pub doubtful: Vec<usize>,
    /// The hole that matters most, if some value is lost or doubtful.
    pub gap: Option<Gap>,
    /// In a multi-state model, the state in which that hole lies.
    pub state: Option<String>,
}

/// The earliest and the latest of the curves' first entries.
pub(super) fn first_entries(source: &dyn Source) -> Result<(f64, f64)> {
    let entries = source.follow_up()?.into_iter().map(|span| span.0);
    Ok(entries.fold((f64::NAN, f64::NAN), |all, t| (all.0.min(t), all.1.max(t))))
}

/// For curves that first enter at different times: the start that makes them comparable, and the
/// time from which each must be supported.
fn origins(source: &dyn Source, request: &Request) -> Result<[Option<f64>; 2]> {
    let Scope { start, ends, .. } = request.scope();
    let takes_start = || source.nature().takes_start;
    if request.contrast.is_none() || start.is_some() || !takes_start() && source.axes() > 1 {
        return Ok([None, start]);
    }
    let (first, last) = first_entries(source)?;
    let corner = Array2::from_elem((1, source.axes()), last);
    let differ = first < last && source.failures(corner.view(), false)?.iter().any(|&n| n > 0);
    Ok(match differ {
        true if takes_start() && ends.iter().all(|&end| end >= last) => [Some(last); 2],
        true => [None, Some(first)],
        false => [None; 2],
    })
}

impl Support {
    /// [`Analytic`](super::Analytic) and [`Evaluation`](super::Evaluation) apply this themselves.
    /// It tells why a value is NaN.
    ///
    /// # Errors
    /// If the request does not suit the source.
    pub fn of(source: &dyn Source, request: &Request) -> Result<Self> {
        let (points, count) = (request.at.nrows(), request.count(source));
        Lattice::check(request.at.view(), source.axes(), source.surfaces())?;
        let [start, origin] = origins(source, request)?;
        let scope = Scope { start: origin, ..request.scope() };
        let Unseen { shares, worst, state } = source.unseen(&scope, request.at.view())?;
        let share = |k: usize| match request.contrast {
            Some(_) => shares[k].max(shares[count * points + k % points]),
            None => shares[k],
        };
        let all = 0..shares.len().min(count * points);
        let (lost, doubtful) = all.filter(|&k| share(k) > DOUBTFUL).partition(|&k| share(k) > LOST);
        let gap = worst.filter(|worst| worst.0 > DOUBTFUL).map(|worst| worst.1);
        Ok(Self { start, lost, doubtful, gap, state })
    }
}

impl Estimates {
    /// With NaN for all that is said of some values.
    pub(super) fn without(mut self, lost: &[usize]) -> Self {
        for &k in lost {
            self.estimate[k] = f64::NAN;
            self.withdraw_error_and_band(k);
        }
        self
    }
}
