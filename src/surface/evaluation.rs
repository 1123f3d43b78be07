//! A quantity at a list of points on several surfaces, as a statistic that can be resampled.

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::region::cover;
use super::{Quantity, Resolution, Surface};
use crate::Result;
use crate::data::Lattice;
use crate::error::{check_length, require};
use crate::inference::{Estimates, Scale};
use crate::resample::{Interval, Replicates, Statistic, check_counts};

/// Fitted surfaces: a regression at some profiles, or the groups of a nonparametric estimate.
/// This trait cannot be implemented outside the crate.
pub trait Source: Sync {
    #[doc(hidden)]
    type Fit: Sync;

    /// The number of surfaces.
    fn surfaces(&self) -> usize;

    /// The number of time axes of each.
    fn axes(&self) -> usize;

    /// The number of clusters that a bootstrap draws from.
    fn clusters(&self) -> usize;

    /// The original fit, or the fit to a sample that holds each cluster `counts` times.
    #[doc(hidden)]
    fn fit(&self, counts: Option<&[f64]>) -> Result<Self::Fit>;

    /// One surface, valid as far as `ends`.
    #[doc(hidden)]
    fn surface(&self, fit: &Self::Fit, index: usize, ends: &[f64]) -> Result<impl Surface>;
}

/// What to read from each surface.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    quantity: Quantity,
    at: Array2<f64>,
    /// The largest time asked on each axis.
    ends: Vec<f64>,
    difference: bool,
    band: bool,
    band_from: Option<Vec<f64>>,
}

impl Request {
    /// A quantity at the points in the rows of `at`.
    pub fn new(quantity: Quantity, at: ArrayView2<f64>) -> Self {
        let ends = at.fold_axis(Axis(0), 0.0, |end: &f64, &t| end.max(t)).to_vec();
        Self { quantity, at: at.to_owned(), ends, difference: false, band: false, band_from: None }
    }

    /// Asks for the first of two surfaces minus the second.
    #[must_use]
    pub fn difference(self) -> Self {
        Self { difference: true, ..self }
    }

    /// Prepares a supremum band, section 3.3 of Prentice and Zhao, up to the largest times asked.
    ///
    /// With `None` it starts at the origin; for an average measure of dependence, which is
    /// undefined near the axes, it starts at the smallest times asked.
    #[must_use]
    pub fn band(self, from: Option<Vec<f64>>) -> Self {
        Self { band: true, band_from: from, ..self }
    }

    fn band_start(&self) -> Vec<f64> {
        self.band_from.clone().unwrap_or_else(|| match self.quantity.is_average() {
            true => self.at.fold_axis(Axis(0), f64::INFINITY, |from, &t| from.min(t)).to_vec(),
            false => vec![0.0; self.at.ncols()],
        })
    }

    fn scale(&self) -> Scale {
        if self.difference { Scale::Plain } else { self.quantity.scale() }
    }

    /// The value of one surface, or the difference between two.
    ///
    /// An estimate outside its range is not `reported`. A replicate keeps such a value, since
    /// leaving it out would understate the error.
    fn read(
        &self,
        surfaces: &[impl Surface],
        lattice: &Lattice,
        reported: bool,
    ) -> Result<Vec<f64>> {
        let of = |surface| -> Result<Vec<f64>> {
            let mut values = self.quantity.on_lattice(surface, lattice)?;
            let checked = values.iter_mut().filter(|_| reported);
            checked.for_each(|value| *value = self.quantity.within_range(*value));
            Ok(values)
        };
        let mut values = of(&surfaces[0])?;
        if let Some(second) = surfaces.get(1) {
            values.iter_mut().zip(of(second)?).for_each(|(first, second)| *first -= second);
        }
        values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
        Ok(values)
    }
}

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
    regions: Vec<Region>,
}

impl<S: Source> Evaluation<S> {
    /// Computes the point estimates.
    pub fn new(source: S, request: Request) -> Result<Self> {
        Lattice::check(request.at.view(), source.axes(), source.surfaces())?;
        request.quantity.check(source.axes())?;
        require(!request.difference || source.surfaces() == 2, "a difference needs two surfaces")?;
        let (from, ends) = (request.band_start(), request.ends.clone());
        check_length("the band's start", ends.len(), from.len())?;
        let inside = from.iter().zip(&ends).all(|(from, end)| (0.0..=*end).contains(from));
        require(inside, "a band must start between the origin and the largest times asked")?;
        if request.band {
            crate::memory::require("the band", 3e8)?;
        }
        let mut evaluation = Self { source, request, estimate: Vec::new(), regions: Vec::new() };
        let (request, count) = (&evaluation.request, evaluation.series());
        let fit = evaluation.source.fit(None)?;
        let one = |series| -> Result<_> {
            let surfaces = evaluation.surfaces(&fit, series)?;
            let values =
                Lattice::at_points(request.at.view(), |at| request.read(&surfaces, at, true))?;
            if !request.band {
                return Ok((values, None));
            }
            let steps = |axis| surfaces.iter().flat_map(|surface| surface.steps(axis)).collect();
            let (lattice, resolution) =
                cover((0..ends.len()).map(steps).collect(), (&from, &ends), count);
            let mut cells = request.read(&surfaces, &lattice, true)?;
            cells.iter_mut().for_each(|value| *value = request.scale().apply(*value));
            Ok((values, Some(Region { lattice, resolution, values: cells })))
        };
        for (values, region) in (0..count).into_par_iter().map(one).collect::<Result<Vec<_>>>()? {
            evaluation.estimate.extend(values);
            evaluation.regions.extend(region);
        }
        Ok(evaluation)
    }

    /// The number of surfaces, or one for a difference.
    fn series(&self) -> usize {
        if self.request.difference { 1 } else { self.source.surfaces() }
    }

    fn surfaces<'a>(&'a self, fit: &'a S::Fit, series: usize) -> Result<Vec<impl Surface>> {
        let indices = if self.request.difference { 0..2 } else { series..series + 1 };
        indices.map(|index| self.source.surface(fit, index, &self.request.ends)).collect()
    }

    /// The point estimates. NaN marks a value that does not exist, or lies outside its range.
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
    pub fn summarize(
        &self,
        replicates: &Replicates,
        level: f64,
        interval: Interval,
    ) -> Result<Estimates> {
        check_length("each replicate", self.width(), replicates.width())?;
        let request = &self.request;
        let origin = if request.difference { 0.0 } else { request.quantity.at_origin() };
        let mut estimates = replicates
            .summarize(&self.estimate, request.scale(), interval, level)?
            .without_false_certainty(|value| value == origin && !request.quantity.is_average());
        if request.band {
            let (from, points) = (request.band_start(), request.at.nrows());
            let critical = |series| replicates.quantile(self.estimate.len() + series, level);
            let critical: Vec<f64> = (0..self.series()).map(critical).collect();
            let limits = |(k, &value): (usize, &f64)| {
                let inside =
                    request.at.row(k % points).iter().zip(&from).all(|(t, from)| t >= from);
                request.scale().around(value, if inside { critical[k / points] } else { f64::NAN })
            };
            estimates.band = Some(self.estimate.iter().enumerate().map(limits).collect());
        }
        let (least, most) = request.quantity.bounds();
        let (least, most) =
            if request.difference { (least - most, most - least) } else { (least, most) };
        for limits in estimates.interval.iter_mut().chain(&mut estimates.band) {
            for ((low, high), &value) in limits.iter_mut().zip(&self.estimate) {
                let within = |limit: f64| limit.clamp(least.min(value), most.max(value));
                (*low, *high) = (within(*low), within(*high));
            }
        }
        Ok(estimates)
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
        check_counts(counts, self.clusters())?;
        let (request, fit) = (&self.request, self.source.fit(Some(counts))?);
        let (mut values, mut suprema) = (Vec::new(), Vec::new());
        for series in 0..self.series() {
            let surfaces = self.surfaces(&fit, series)?;
            values.extend(Lattice::at_points(request.at.view(), |at| {
                request.read(&surfaces, at, false)
            })?);
            let Some(region) = self.regions.get(series) else { continue };
            let scale = request.scale();
            let cells =
                request.read(&surfaces, &region.lattice, false)?.into_iter().zip(&region.values);
            // A cell with an estimate but no replicate value is as far off as can be.
            suprema.push(cells.fold(0.0, |most: f64, (value, estimate)| {
                match (scale.apply(value) - estimate).abs() {
                    gap if gap <= most || !estimate.is_finite() => most,
                    gap if gap.is_nan() => f64::INFINITY,
                    gap => gap,
                }
            }));
        }
        values.extend(suprema);
        Ok(values)
    }
}
