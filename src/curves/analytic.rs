//! Errors, covariances and supremum tests of any curve or surface, without a bootstrap.

use super::request::Series;
use super::{BandShape, Family, Quantity, Request, Resolution, Source, Support};
use crate::common::*;
use crate::error::check_size;
use crate::inference::{Estimates, normal_critical};
use crate::influence::{Draws, Mode, Tracked, check_work};
use crate::numeric::denoised;

/// Which rows may depend on each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Variance {
    /// Those of one cluster.
    #[default]
    Robust,
    /// None. This is for comparison only.
    Naive,
}

/// How errors, intervals and bands are made from each cluster's influence.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Analytic {
    pub(super) level: f64,
    variance: Variance,
    pub(super) shape: Option<BandShape>,
    pub(super) draws: Draws,
}

/// Robust 95% limits, and for a band 1,000 draws from the seed zero.
impl Default for Analytic {
    fn default() -> Self {
        Self { level: 0.95, variance: Variance::Robust, shape: None, draws: Draws::new(1000, 0) }
    }
}

/// The result of [`Analytic::estimates`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Analysis {
    /// The values and their limits, surface by surface.
    pub estimates: Estimates,
    /// For each band over several axes, the cells of its supremum.
    pub resolutions: Vec<Resolution>,
}

/// A test of the Kolmogorov-Smirnov type.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SupremumTest {
    /// The largest distance between the two curves.
    pub statistic: f64,
    /// The share of draws with a distance as large, counting the data as one draw.
    pub p_value: f64,
    /// The start of the range that was compared, on the first axis.
    pub from: f64,
    /// Its end.
    pub until: f64,
}

/// A request with the fit that answers it.
pub(super) struct Reading<'a> {
    pub(super) source: &'a dyn Source,
    pub(super) request: &'a Request,
    pub(super) family: Box<dyn Family<'a> + 'a>,
}

impl<'a> Reading<'a> {
    fn new(source: &'a dyn Source, request: &'a Request, variance: Variance) -> Result<Self> {
        let mode = if variance == Variance::Naive { Mode::Naive } else { Mode::Tracked };
        Ok(Self { source, request, family: source.fit(mode, &request.scope())? })
    }

    pub(super) fn series(&self, index: usize) -> Result<Series<'a>> {
        self.request.series((self.source, &*self.family), index)
    }

    fn tracked(&self, index: usize, at: ArrayView2<f64>) -> Result<Tracked<'a>> {
        self.request.at_points(&self.series(index)?, at, true)
    }

    fn all(&self, indices: Range<usize>) -> Result<Tracked<'a>> {
        Ok(Tracked::concat(&indices.in_parallel(|k| self.tracked(k, self.request.at.view()))?))
    }

    fn is_quick(&self) -> bool {
        self.request.is_plain() && self.family.is_quick()
    }

    /// One series' value and variance at each point. Of those that need a pass each, the last and
    /// at most `most` evenly spaced ones are computed, and the others left as NaN.
    pub(super) fn variances(
        &self,
        index: usize,
        at: ArrayView2<f64>,
        most: usize,
    ) -> Result<Vec<(f64, f64)>> {
        let mut both = match self.is_quick() {
            true => self.family.quick_variances(index, at)?,
            false => vec![(f64::NAN, f64::NAN); at.nrows()],
        };
        let lacking: Vec<usize> = (0..both.len()).filter(|&k| both[k].1.is_nan()).collect();
        if !lacking.is_empty() {
            let step = lacking.len().div_ceil(most);
            let chosen: Vec<usize> = lacking.into_iter().rev().step_by(step).collect();
            let found = with_variances(&self.tracked(index, at.select(Axis(0), &chosen).view())?)?;
            chosen.into_iter().zip(found).for_each(|(k, pair)| both[k] = pair);
        }
        Ok(both)
    }

    fn pointwise(&self) -> Result<Vec<(f64, f64)>> {
        let (at, count) = (self.request.at.view(), self.request.count(self.source));
        // A pass serves four values, so series of fewer share theirs.
        let together = if self.is_quick() { 1 } else { (4 / at.nrows()).max(1) };
        let batches = count.div_ceil(together);
        if !self.is_quick() && batches > 8 {
            check_work(&self.all(0..1)?, count * at.nrows())?;
        }
        let task = (batches > 1).then(|| Task::begin(batches));
        let batch = |batch: usize| {
            let indices = batch * together..count.min((batch + 1) * together);
            let found = match self.is_quick() {
                true => self.variances(batch, at, usize::MAX),
                false => with_variances(&self.all(indices)?),
            };
            task.as_ref().map_or(Ok(()), Task::advance).and(found)
        };
        Ok((0..batches).in_parallel(batch)?.concat())
    }
}

fn with_variances(tracked: &Tracked) -> Result<Vec<(f64, f64)>> {
    Ok(tracked.values().iter().copied().zip(tracked.variances()?).collect())
}

impl Analytic {
    /// The confidence level.
    pub fn level(self, level: f64) -> Self {
        Self { level, ..self }
    }

    /// The robust variance, or for a hazard model of one outcome the naive one.
    pub fn variance(self, variance: Variance) -> Self {
        Self { variance, ..self }
    }

    /// The weight of the band of one monotone curve. Any other band has constant width.
    pub fn shape(self, shape: BandShape) -> Self {
        Self { shape: Some(shape), ..self }
    }

    /// The multiplier draws of a band or a test.
    pub fn draws(self, draws: Draws) -> Self {
        Self { draws, ..self }
    }

    /// The estimates with their infinitesimal jackknife errors, intervals, and any bands.
    ///
    /// Limits are symmetric for `log(−log S)`, for the like of a risk, for the logarithm of a
    /// hazard or a ratio, for Fisher's transform of a concordance, and for a difference itself. A
    /// value without [`Support`] is NaN.
    ///
    /// # Errors
    /// If the request or an option does not suit the source, or the work is too large.
    pub fn estimates(&self, source: &dyn Source, request: &Request) -> Result<Analysis> {
        let (request, lost) = request.supported(source)?;
        let Analysis { estimates, resolutions } = self.analyse(source, &request)?;
        Ok(Analysis { estimates: estimates.without(&lost), resolutions })
    }

    fn analyse(&self, source: &dyn Source, request: &Request) -> Result<Analysis> {
        let (z, plain) = (normal_critical(self.level)?, request.contrast.is_none());
        require(plain || self.variance == Variance::Robust, "a contrast has robust errors only")?;
        let quantity = request.quantity;
        let from_hazard = quantity.is_of_hazard() && quantity != Quantity::CumulativeHazard;
        if from_hazard && plain && !source.nature().is_mean {
            // A hazard keeps its limits where the survival underflows.
            let hazard = request.of(Quantity::CumulativeHazard);
            let Analysis { estimates, resolutions } = self.analyse(source, &hazard)?;
            let estimates = estimates.transformed(|hazard| quantity.of_hazard(hazard));
            return Ok(Analysis { estimates, resolutions });
        }
        let reading = Reading::new(source, request, self.variance)?;
        // A surface or a mean is a sum of signed terms, whose rounding error is no sampling error.
        let of_states = request.scope().quantity == Quantity::Probability;
        let summed = source.axes() > 1 || source.nature().is_mean || of_states;
        let noisy = summed && request.quantity != Quantity::CumulativeHazard;
        let error = |variance: f64| if noisy { denoised(variance.sqrt()) } else { variance.sqrt() };
        let (estimate, errors): (Vec<_>, Vec<_>) =
            reading.pointwise()?.into_iter().map(|both| (both.0, error(both.1))).unzip();
        let limits = |(&value, error)| request.link().around(value, z * error);
        let interval = estimate.iter().zip(&errors).map(limits).collect();
        let mut estimates = Estimates::with_limits(estimate, errors, interval);
        let mut resolutions = Vec::new();
        if request.band {
            let mut limits = Vec::new();
            for (index, values) in estimates.estimate.chunks(request.at.nrows()).enumerate() {
                let (band, resolution) = reading.band(index, values, self)?;
                limits.extend(band);
                resolutions.extend(resolution.filter(|_| source.axes() > 1));
            }
            estimates.band = Some(limits);
        }
        Ok(Analysis { estimates: request.tidied(estimates), resolutions })
    }

    /// The robust covariance of the estimates, between points and surfaces.
    ///
    /// # Errors
    /// As for [`Self::estimates`].
    pub fn covariance(source: &dyn Source, request: &Request) -> Result<Array2<f64>> {
        Ok(Self::jointly(source, request)?.1)
    }

    /// The estimates and that covariance.
    pub(crate) fn jointly(
        source: &dyn Source,
        request: &Request,
    ) -> Result<(Vec<f64>, Array2<f64>)> {
        let (request, lost) = request.supported(source)?;
        let reading = Reading::new(source, &request, Variance::Robust)?;
        let (count, remedy) = (request.count(source), "ask for fewer times or profiles");
        let side = count as f64 * request.at.nrows() as f64;
        check_size("the side of the covariance", side, limits::TERMS, remedy)?;
        let all = reading.all(0..count)?;
        let (mut covariance, mut values) = (all.covariance()?, all.into_values());
        for k in lost {
            values[k] = f64::NAN;
            covariance.row_mut(k).fill(f64::NAN);
            covariance.column_mut(k).fill(f64::NAN);
        }
        Ok((values, covariance))
    }

    /// The supremum test that two surfaces are equal, from the point `from` to the point `until`.
    /// With `None`, two curves are compared as far as the earlier of their last failures.
    ///
    /// # Errors
    /// As for [`Self::estimates`], and unless there are two surfaces with data over a common range.
    pub fn equality_test(
        &self,
        source: &dyn Source,
        request: &Request,
        until: Option<&[f64]>,
    ) -> Result<SupremumTest> {
        require(source.surfaces() == 2, "the test compares two curves")?;
        let last = |k| Ok(source.failure_times(Some(k))?.last().copied().unwrap_or(0.0));
        let earlier = || Ok(vec![f64::min(last(0)?, last(1)?)]);
        let until = until.map_or_else(earlier, |until| Ok(until.to_vec()))?;
        let from = request.band_start();
        let wide = from.iter().zip(&until).all(|(from, until)| from < until);
        require(wide, "the range to compare is empty; does each curve have a failure?")?;
        let at = aview1(&until).insert_axis(Axis(0)).to_owned();
        let request = Request { at, ..request.clone() }.difference().band(Some(from.clone()));
        let Support { start, lost, gap, .. } = Support::of(source, &request)?;
        if let Some(gap) = gap.filter(|_| !lost.is_empty()) {
            return Err(Error::Numerical(format!("{gap}, so the two cannot be compared there")));
        }
        let from: Vec<f64> = from.iter().map(|from| from.max(start.unwrap_or(0.0))).collect();
        let request = request.supported(source)?.0.band(Some(from.clone()));
        let (cells, _) = Reading::new(source, &request, Variance::Robust)?.region(0)?;
        let statistic = cells.values().iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let draws = cells.suprema(self.draws)?;
        let beyond = draws.len() - draws.partition_point(|&draw| draw < statistic);
        let p_value = (beyond + 1) as f64 / (draws.len() + 1) as f64;
        Ok(SupremumTest { statistic, p_value, from: from[0], until: until[0] })
    }
}
