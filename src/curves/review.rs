//! Estimates as they are reported: with the numbers at risk, and with notices of what their errors
//! do not show.

use super::support::first_entries;
use super::{Behind, Gap, Quantity, Request, Scope, Source, Support, Variance};
use crate::common::*;
use crate::inference::Estimates;
use crate::notices::{Concern, FEW_EVENTS, Notice, counted, percent, rounded, some, thousands};

/// With fewer clusters behind a curve, its robust errors are too small.
pub(crate) const FEW_IN_STRATUM: usize = 10;

const ZERO: &str = "it would count the hazard there as zero";
const START: &str = "Ask for times within the data, or start the curve after the gap with start=.";
const EARLIER: &str = "Ask for earlier times. Hazard ratios do not rest on the gap. Through any \
    window, multi_state and multi_state_cox give the chance of two diseases in one person, and \
    copula_cox measures the dependence between relatives.";

/// The answer to a [`Request`]. It dereferences to its estimates.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Readout {
    /// Curve by curve, and within each time by time.
    pub estimates: Estimates,
    /// The rows at risk. For a contrast, the smaller of the two counts.
    pub at_risk: Vec<usize>,
    /// As in [`Support`].
    pub start: Option<f64>,
    /// Why some values are NaN, or may mislead.
    pub notices: Vec<Notice>,
}

impl std::ops::Deref for Readout {
    type Target = Estimates;

    fn deref(&self) -> &Estimates {
        &self.estimates
    }
}

/// The number and the times of the values at some positions, in words. `None` if there are none.
fn listed(at: ArrayView2<f64>, values: impl IntoIterator<Item = usize>) -> Option<String> {
    let (mut count, mut named) = (0, vec![false; at.nrows()]);
    values.into_iter().for_each(|k| (count, named[k % at.nrows()]) = (count + 1, true));
    let shown = |k: usize| {
        let times = some(at.row(k).iter().map(|time| format!("{time:?}")), 3);
        if at.ncols() > 1 { format!("({times})") } else { times }
    };
    let points = some((0..at.nrows()).filter(|&k| named[k]).map(shown), 5);
    (count > 0).then(|| format!("{} row(s), at {points}", thousands(count)))
}

/// The notices on values at which nobody is at risk, and on those that are NaN. Both flags run over
/// the points of `at`, curve by curve. `end` is where the shortest follow-up ends, if that matters.
pub fn empty_notices(
    at: ArrayView2<f64>,
    empty: &[bool],
    undefined: &[bool],
    end: Option<f64>,
) -> Vec<Notice> {
    let ends = end.map_or(String::new(), |end| {
        format!(" The shortest follow-up ends at {}.", rounded(end, 6))
    });
    let flagged =
        |flags: &[bool]| listed(at, (0..flags.len()).filter(|&k| flags[k] && at.nrows() > 0));
    let nobody = flagged(empty).map(|rows| {
        Concern::EmptyRiskSet.says(format!(
            "Nobody is at risk in {rows}.{ends} The values there follow the estimator's convention \
             and are not supported by data."
        ))
    });
    let nothing = flagged(undefined).map(|rows| { Concern::UndefinedEstimate.says(format!(
            "The estimate is null in {rows}. It divides by failures or survivors and there are none, \
             or it lies outside its range or above its margin: the data are sparse there, or the \
             parts of the model do not agree."
        )) });
    nobody.into_iter().chain(nothing).collect()
}

/// The notice on a stretch with few at risk that some curve crosses between `start` and `ends`.
///
/// # Errors
/// If the source cannot list its stretches.
pub fn stretch_notice(
    source: &dyn Source,
    start: Option<f64>,
    ends: &[f64],
) -> Result<Option<Notice>> {
    let stretches = source.thin_stretches(start)?.into_iter().zip(ends);
    let mut crossed =
        stretches.filter_map(|(stretch, &end)| stretch.filter(|found| end > found.from));
    Ok(crossed.next().map(|stretch| {
        let who = match stretch.at_risk {
            0 => "nobody".into(),
            count => format!("at most {count} row(s)"),
        };
        Concern::Assumption.says(format!(
            "From time {} to {} the curve has {who} at risk, before more enter. Failures there are \
             missed or count for too much, and the errors do not show it. Every later value is \
             affected, so start the curve after that stretch, with start=.",
            rounded(stretch.from, 6),
            rounded(stretch.to, 6)
        ))
    }))
}

struct Review<'r> {
    source: &'r dyn Source,
    request: &'r Request,
    at: ArrayView2<'r, f64>,
    support: Support,
    behind: Behind,
}

impl<'r> Review<'r> {
    fn new(source: &'r dyn Source, request: &'r Request) -> Result<Self> {
        let (support, behind) = (Support::of(source, request)?, source.nature().behind);
        Ok(Self { source, request, at: request.at.view(), support, behind })
    }

    fn start(&self) -> Option<f64> {
        self.support.start.or(self.request.scope().start)
    }

    fn is_supported(&self, value: &usize) -> bool {
        self.support.lost.binary_search(value).is_err()
    }

    /// By point: whether it is the latest on every axis, and after `origin`.
    fn last_points(&self, origin: f64) -> Vec<bool> {
        let ends = self.request.scope().ends;
        let is_last = |(t, end): (&f64, &f64)| t == end && *t > origin;
        self.at.outer_iter().map(|point| point.iter().zip(&ends).all(is_last)).collect()
    }

    /// What the data allow, whatever the estimates are.
    fn of_design(&self, with_errors: bool) -> Result<Vec<Notice>> {
        let (mut notices, compared) = (self.holes(), self.request.contrast.is_some());
        let is_told = matches!(self.support.gap, Some(Gap::Between(..) | Gap::Before(_)));
        if !is_told || self.support.state.is_some() {
            notices.extend(stretch_notice(self.source, self.start(), &self.request.scope().ends)?);
        }
        notices.extend(self.source.doubts(&Scope { start: self.start(), ..self.request.scope() })?);
        // The limits of a mean time are symmetric, as those of a difference are.
        let symmetric = compared || with_errors && self.request.quantity.is_mean_time();
        let of_liability = with_errors && self.request.quantity == Quantity::Tetrachoric;
        if (symmetric || of_liability) && self.behind != Behind::Model {
            notices.extend(self.few_events()?);
        }
        if self.behind == Behind::Group && !compared {
            notices.extend(self.uneven_entry()?);
        }
        Ok(notices)
    }

    fn holes(&self) -> Vec<Notice> {
        let Support { lost, doubtful, gap: Some(gap), state, .. } = &self.support else {
            return Vec::new();
        };
        let (reason, remedy) = match gap {
            Gap::FewPairs => ("single pairs would decide it", "Ask for ages within the data."),
            Gap::Before(_) | Gap::Between(..) if self.source.nature().takes_start => (ZERO, START),
            _ => (ZERO, if self.at.ncols() == 1 { START } else { EARLIER }),
        };
        let gap =
            state.as_ref().map_or(gap.to_string(), |name| format!("{gap} in the state '{name}'"));
        let lost = listed(self.at, lost.iter().copied()).map(|rows| {
            let message =
                format!("{gap}. The estimate is null in {rows}, since {reason}. {remedy}");
            Concern::Support.says(message)
        });
        let doubtful = listed(self.at, doubtful.iter().copied()).map(|rows| { Concern::Assumption.says(format!(
                "{gap}. The estimate in {rows} counts the hazard there as zero, and so may be off by \
                 a tenth, which its error does not show. {remedy}"
            )) });
        lost.into_iter().chain(doubtful).collect()
    }

    /// A group with no events yet seems to have no error, and one with a few has too small a one.
    fn few_events(&self) -> Result<Option<Notice>> {
        let (quantity, points) = (self.request.scope().quantity, self.at.nrows());
        let chosen = quantity != Quantity::Survival && quantity.given().is_none();
        let mut counts = self.source.failures(self.at, chosen)?;
        if let Some(start) = self.start() {
            let corner = Array2::from_elem((1, self.at.ncols()), start);
            let before = self.source.failures(corner.view(), chosen)?;
            counts.iter_mut().zip(0..).for_each(|(n, k)| *n = n.saturating_sub(before[k / points]));
        }
        let few = |&point: &usize| {
            let each = || counts.iter().skip(point).step_by(points);
            each().any(|&count| count < FEW_EVENTS) && each().any(|&count| count > 0)
        };
        let values = (0..points).filter(few).filter(|k| self.is_supported(k));
        let (events, remedy) = match quantity.has_margins(self.at.ncols()) {
            true => ("double failures", ""),
            false => ("events", " A rank test holds its size with so few."),
        };
        Ok(listed(self.at, values).map(|rows| {
            Concern::SmallSample.says(format!(
                "A group has under {FEW_EVENTS} {events} in {rows}, so the limits are too narrow \
                 there.{remedy}"
            ))
        }))
    }

    /// Each group's curve begins at its own first entry, so curves side by side may mislead.
    fn uneven_entry(&self) -> Result<Option<Notice>> {
        let (first, last) = first_entries(self.source)?;
        let from_first = || Support::of(self.source, &self.request.clone().start(first));
        let differ = self.start().is_none() && first < last;
        let matters = differ && from_first()?.lost.len() > self.support.lost.len();
        let (first, last) = (rounded(first, 6), rounded(last, 6));
        Ok(matters.then(|| {
            Concern::Assumption.says(format!(
                "The groups first enter at times from {first} to {last}. Each curve is conditional on \
                 being free of every event at its own first entry, so they cannot be compared as they \
                 stand. Give start={last} or later."
            ))
        }))
    }

    /// One count for each value, from some for each surface. A contrast has the smaller of its two.
    fn by_value(&self, counts: Vec<usize>) -> Vec<usize> {
        let (width, points) = (counts.len() / self.source.surfaces(), self.at.nrows());
        if self.request.contrast.is_none() && width == points {
            return counts;
        }
        let last = self.request.contrast.map(|_| &counts[counts.len() - width..]);
        let count = |k: usize| {
            let within = k % points % width;
            counts[k / points * width + within].min(last.map_or(usize::MAX, |last| last[within]))
        };
        (0..self.request.count(self.source) * points).map(count).collect()
    }

    /// A stratum's own clusters must vary around its baseline, and a single one cannot.
    fn few_clusters(&self, estimates: &mut Estimates) -> Result<Option<Notice>> {
        let rows = match self.behind {
            Behind::Model => return Ok(None),
            Behind::Stratum => "profile's stratum",
            Behind::Sample => "sample",
            Behind::Group => "group",
        };
        let clusters = self.by_value(self.source.stratum_clusters(FEW_IN_STRATUM)?);
        let alone = (0..clusters.len()).filter(|&k| clusters[k] == 1);
        alone.for_each(|k| estimates.withdraw_error_and_band(k));
        Ok(clusters.into_iter().min().filter(|&least| least < FEW_IN_STRATUM).map(|least| {
            Concern::SmallSample.says(format!(
                "A {rows} holds only {}, so its robust errors are too small, and with one cluster \
                 they are null. Merge some.",
                counted(least, "cluster")
            ))
        }))
    }

    fn of_values(&self, values: &[f64], at_risk: &[usize]) -> Result<Vec<Notice>> {
        let flags = |test: &dyn Fn(usize) -> bool| {
            (0..values.len()).map(|k| test(k) && self.is_supported(&k)).collect::<Vec<_>>()
        };
        let (empty, mut end) = (flags(&|k| at_risk[k] == 0), None);
        if self.at.ncols() == 1 && empty.contains(&true) {
            let spans = self.source.follow_up()?;
            let shortest = spans.iter().fold(f64::INFINITY, |least, span| least.min(span.1));
            end = Some(shortest).filter(|&end| end < self.request.scope().ends[0]);
        }
        Ok(empty_notices(self.at, &empty, &flags(&|k| values[k].is_nan()), end))
    }

    fn heaps(&self, errors: &[f64]) -> Result<Option<Notice>> {
        let shifts = self.request.shift_by_heaps(self.source)?;
        let moved = || (0..shifts.len()).filter(|&k| shifts[k].abs() > errors[k]);
        let most = rounded(moved().map(|k| shifts[k].abs()).fold(0.0, f64::max), 3);
        Ok(listed(self.at, moved()).map(|rows| { Concern::Assumption.says(format!(
                "Failures are heaped at a few times. If each happened somewhere in the step before it \
                 was recorded, the area in {rows} is off by up to {most}, more than its error. The \
                 curve is right at those times."
            )) }))
    }

    /// Any curve is certain until its first event, but one that ends so says little.
    fn no_events(&self, errors: &[f64], at_risk: &[usize]) -> Result<Option<Notice>> {
        use Quantity::{CrossRatio, ReciprocalCrossRatio};
        let (quantity, axes) = (self.request.quantity, self.at.ncols());
        if quantity.has_margins(axes) || matches!(quantity, CrossRatio | ReciprocalCrossRatio) {
            let (counts, last) = (self.source.failures(self.at, true)?, self.last_points(0.0));
            let none = (0..counts.len())
                .filter(|k| counts[*k] == 0 && last[k % last.len()] && self.is_supported(k));
            return Ok(listed(self.at, none).map(|rows| { Concern::SmallSample.says(format!(
                    "There is no double failure yet in {rows}, so the estimate and its limits mean nothing."
                )) }));
        }
        let last = self.last_points(self.start().unwrap_or(0.0));
        let plain = matches!(self.behind, Behind::Group | Behind::Sample);
        let certain = (0..errors.len())
            .filter(|&k| plain && errors[k] == 0.0 && at_risk[k] > 0 && last[k % last.len()]);
        let certain = certain.filter(|k| !self.source.is_certain(k / last.len()));
        let what = match self.request.scope().quantity {
            Quantity::Probability => "Nobody is in the state, or everybody is,",
            _ => "There is no event yet",
        };
        Ok(listed(self.at, certain).map(|rows| {
            Concern::SmallSample.says(format!(
                "{what} in {rows}, so the limits have no width and mean nothing. With n \
                 at risk throughout, a risk of up to 3 / n is still plausible."
            ))
        }))
    }

    /// `exp(−Λ)` lies above the product limit, by half of each squared step of the hazard.
    fn coarse_steps(&self, values: &[f64], errors: &[f64]) -> Option<Notice> {
        let (of_risk, remedy) = match self.request.quantity {
            Quantity::BreslowIncidence => (true, "product_limit=True"),
            Quantity::BreslowSurvival => (false, "ties='efron'"),
            _ => return None,
        };
        let tied = self.source.tied_share();
        let shift = |k: usize| {
            let survival = if of_risk { 1.0 - values[k] } else { values[k] };
            -survival.ln() * survival * tied / 2.0
        };
        let low = || (0..values.len()).filter(|&k| tied > 0.02 && shift(k) > 0.7 * errors[k]);
        let most = rounded(low().map(shift).fold(0.0, f64::max), 2);
        let rows = listed(self.at, low())?;
        Some(Concern::Assumption.says(format!(
            "The times are coarse: at a typical failure, {} of those at risk fail at once. The \
                 risk in {rows} is then too low, by up to about {most}. Use {remedy}.",
            percent(tied)
        )))
    }
}

impl Request {
    /// The notices of a [`Readout`] that need no estimates, for a covariance or a test.
    ///
    /// # Errors
    /// If the request does not suit the source.
    pub fn notices(&self, source: &dyn Source) -> Result<Vec<Notice>> {
        Review::new(source, self)?.of_design(true)
    }
}

impl Readout {
    /// Reviews the `estimates` that [`Analytic`](super::Analytic) or
    /// [`Evaluation`](super::Evaluation) gave for a request. An error that rests on one cluster or
    /// on one row is withdrawn.
    ///
    /// # Errors
    /// If the request does not suit the source, or the estimates are not its answer.
    pub fn new(
        source: &dyn Source,
        request: &Request,
        mut estimates: Estimates,
        variance: Variance,
    ) -> Result<Self> {
        let review = Review::new(source, request)?;
        let at_risk = review.by_value(source.rows_at_risk(review.at)?);
        check_length("the estimates", at_risk.len(), estimates.estimate.len())?;
        let (with_errors, compared) = (estimates.std_error.is_some(), request.contrast.is_some());
        let mut notices = review.of_design(with_errors)?;
        if with_errors && variance == Variance::Robust {
            notices.extend(review.few_clusters(&mut estimates)?);
        }
        for k in (0..at_risk.len()).filter(|&k| at_risk[k] == 1 && !compared) {
            if estimates.std_error.as_ref().is_some_and(|errors| errors[k] == 0.0) {
                estimates.withdraw_error(k);
            }
        }
        notices.extend(review.of_values(&estimates.estimate, &at_risk)?);
        if let Some(errors) = &estimates.std_error {
            notices.extend(review.heaps(errors)?);
            if !compared {
                notices.extend(review.no_events(errors, &at_risk)?);
                notices.extend(review.coarse_steps(&estimates.estimate, errors));
            }
        }
        Ok(Self { estimates, at_risk, start: review.support.start, notices })
    }
}
