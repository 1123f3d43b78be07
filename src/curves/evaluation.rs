//! A quantity at a list of points on several surfaces, as a statistic that can be resampled.

use super::{Quantity, Request, Resolution, Source};
use crate::common::*;
use crate::data::Lattice;
use crate::inference::Estimates;
use crate::influence::Mode;
use crate::resample::{Interval, Replicates, Statistic, check_counts};

/// The most cells of one band, and of all bands of one call.
const CELLS: (usize, usize) = (1 << 22, 1 << 24);

/// A band's cells, and the estimate on them, on the band's scale.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Region {
    lattice: Lattice,
    resolution: Resolution,
    values: Vec<f64>,
}

/// The answer to a [`Request`]. Values run surface by surface, and within each point by point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Evaluation<S> {
    source: S,
    request: Request,
    estimate: Vec<f64>,
    /// The positions of the values that have no support.
    lost: Vec<usize>,
    regions: Vec<Region>,
}

fn evaluate(source: &dyn Source, request: &Request) -> Result<(Vec<f64>, Vec<Region>)> {
    let (family, count) = (source.fit(Mode::Original, &request.scope())?, request.count(source));
    if request.band {
        memory::require("the band", 3e8)?;
    } else if request.is_plain()
        && let Some(mut values) = family.all_values(request.at.view())?
    {
        values.iter_mut().for_each(|value| *value = request.quantity.within_range(*value));
        if request.quantity.has_margins(source.axes()) {
            let margin = |quantity| evaluate(source, &request.of(quantity)).map(|found| found.0);
            let margins = [margin(Quantity::FirstIncidence)?, margin(Quantity::SecondIncidence)?];
            values = request.quantity.within_margins(&values, &margins);
        }
        return Ok((values, Vec::new()));
    }
    let task = (count > 8).then(|| Task::begin(count));
    let one = |index| -> Result<_> {
        let series = request.series((source, &*family), index)?;
        let values = request.at_points(&series, request.at.view(), true)?.into_values();
        task.as_ref().map_or(Ok(()), Task::advance)?;
        if !request.band {
            return Ok((values, None));
        }
        let (lattice, resolution) = request.region(&series, CELLS.0.min(CELLS.1 / count));
        let cells = request.on_lattice(&series, &lattice, true)?;
        let cells = request.on_scale(cells).into_values();
        Ok((values, Some(Region { lattice, resolution, values: cells })))
    };
    let (values, regions): (Vec<_>, Vec<_>) = (0..count).in_parallel(one)?.into_iter().unzip();
    Ok((values.concat(), regions.into_iter().flatten().collect()))
}

impl<S: Source> Evaluation<S> {
    /// Computes the point estimates.
    ///
    /// # Errors
    /// If the request does not suit the source.
    pub fn new(source: S, request: Request) -> Result<Self> {
        let (request, lost) = request.supported(&source)?;
        let (mut estimate, regions) = evaluate(&source, &request)?;
        lost.iter().for_each(|&k| estimate[k] = f64::NAN);
        Ok(Self { source, request, estimate, lost, regions })
    }

    /// The point estimates. NaN marks a value that does not exist, lies outside its range, or has
    /// no [`Support`](super::Support).
    pub fn estimate(&self) -> &[f64] {
        &self.estimate
    }

    /// For each band, the cells of its supremum.
    pub fn resolutions(&self) -> Vec<&Resolution> {
        self.regions.iter().map(|region| &region.resolution).collect()
    }

    /// Standard errors, intervals and any bands, from replicates of this statistic.
    ///
    /// Ratios are treated on the log scale. Limits stay within the range of the quantity.
    ///
    /// # Errors
    /// If the replicates are of another statistic, or `level` is not between 0 and 1.
    pub fn summarize(
        &self,
        replicates: &Replicates,
        level: f64,
        interval: Interval,
    ) -> Result<Estimates> {
        check_length("each replicate", self.width(), replicates.width())?;
        let request = &self.request;
        let scale = request.scale();
        let mut estimates = replicates.summarize(&self.estimate, scale, interval, level)?;
        let band = |(index, values)| {
            request.band_around(values, replicates.quantile(self.estimate.len() + index, level))
        };
        let series = self.estimate.chunks(request.at.nrows()).enumerate();
        estimates.band = request.band.then(|| series.flat_map(band).collect());
        Ok(request.tidied(estimates).without(&self.lost))
    }
}

impl<S: Source> Statistic for Evaluation<S> {
    fn clusters(&self) -> usize {
        self.source.clusters()
    }

    fn width(&self) -> usize {
        self.estimate.len() + self.regions.len()
    }

    /// The values at the points, and then each band's largest deviation from the estimate.
    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>> {
        check_counts(counts, self.source.clusters())?;
        let request = &self.request;
        let family = self.source.fit(Mode::Replicate(counts), &request.scope())?;
        let (mut values, mut suprema) = (Vec::new(), Vec::new());
        for index in 0..request.count(&self.source) {
            let series = request.series((&self.source, &*family), index)?;
            values.extend(request.at_points(&series, request.at.view(), false)?.values());
            let Some(region) = self.regions.get(index) else { continue };
            let cells = request.on_scale(request.on_lattice(&series, &region.lattice, false)?);
            // A cell with an estimate but no replicate value is as far off as can be.
            let widest = |most: f64, (value, base): (&f64, &f64)| match (value - base).abs() {
                gap if gap <= most || !base.is_finite() => most,
                gap if gap.is_nan() => f64::INFINITY,
                gap => gap,
            };
            suprema.push(cells.values().iter().zip(&region.values).fold(0.0, widest));
        }
        values.extend(suprema);
        Ok(values)
    }
}
