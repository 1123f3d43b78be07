//! What is asked of some surfaces, and the tracked values that answer it.

use super::region::cover;
use super::{Approximation, Family, Quantity, Resolution, Scope, Source, Support, Surface, areas};
use crate::common::*;
use crate::data::{Lattice, TIE_TOLERANCE};
use crate::inference::{Estimates, Scale};
use crate::influence::{Link, Tracked};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Contrast {
    Difference,
    Ratio,
}

/// One surface, or the two of a contrast.
pub(crate) type Series<'a> = Vec<Box<dyn Surface<'a> + 'a>>;

/// What to read from each surface.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct Request {
    pub(super) quantity: Quantity,
    pub(super) at: Array2<f64>,
    pub(super) start: Option<f64>,
    pub(super) contrast: Option<Contrast>,
    pub(super) band: bool,
    pub(super) band_from: Option<Vec<f64>>,
    pub(super) approximation: Approximation,
}

impl Request {
    /// A quantity at the points in the rows of `at`.
    pub fn new(quantity: Quantity, at: ArrayView2<f64>) -> Self {
        Self {
            quantity,
            at: at.to_owned(),
            start: None,
            contrast: None,
            band: false,
            band_from: None,
            approximation: Approximation::default(),
        }
    }

    /// Asks for each surface minus the last.
    pub fn difference(self) -> Self {
        Self { contrast: Some(Contrast::Difference), ..self }
    }

    /// Asks for each surface over the last.
    pub fn ratio(self) -> Self {
        Self { contrast: Some(Contrast::Ratio), ..self }
    }

    /// Makes a curve, or a path estimate, conditional on being free of every event at this time. A
    /// failure at that very time is left out.
    pub fn start(self, start: f64) -> Self {
        Self { start: Some(start), ..self }
    }

    /// Prepares a supremum band, section 3.3 of Prentice and Zhao, up to the largest times asked.
    ///
    /// With `None` it starts at the origin; for an average measure of dependence, which is
    /// undefined near the axes, and for a ratio, it starts at the smallest times asked.
    pub fn band(self, from: Option<Vec<f64>>) -> Self {
        Self { band: true, band_from: from, ..self }
    }

    /// Lets a lattice stand in for a grid of more than [`limits::EXACT`](crate::limits::EXACT)
    /// cells, where there is no near-linear form.
    ///
    /// That concerns Prentice and Cai's estimate, the measures of dependence of theirs and of
    /// Dabrowska's, and the errors of both and of any measure of dependence. An estimate is then
    /// within 2e-5 of the full pass, and an error within about a hundredth of its own size.
    pub fn allow_lattice(self) -> Self {
        Self { approximation: Approximation::allowed(), ..self }
    }

    /// Whether a lattice has stood in, for this request or for a clone of it.
    pub fn used_lattice(&self) -> bool {
        self.approximation.was_used()
    }

    /// Whether each value is of one surface at one point, for which a source may have a quick way.
    pub(super) fn is_plain(&self) -> bool {
        self.contrast.is_none() && self.quantity.integrand().is_none()
    }

    /// The same request of another quantity.
    pub(super) fn of(&self, quantity: Quantity) -> Self {
        Self { quantity, ..self.clone() }
    }

    pub(crate) fn scope(&self) -> Scope {
        let ends = self.at.fold_axis(Axis(0), 0.0, |end: &f64, &t| end.max(t)).to_vec();
        Scope {
            quantity: self.quantity.integrand().unwrap_or(self.quantity),
            start: self.start,
            ends,
            approximation: self.approximation.clone(),
            is_sampled: false,
            wiring: None,
        }
    }

    /// The checked request as it is answered, and the positions of the values that have no support.
    pub(super) fn supported(&self, source: &dyn Source) -> Result<(Self, Vec<usize>)> {
        self.check(source)?;
        let Support { start, lost, .. } = Support::of(source, self)?;
        Ok((Self { start: start.or(self.start), ..self.clone() }, lost))
    }

    fn check(&self, source: &dyn Source) -> Result<()> {
        Lattice::check(self.at.view(), source.axes(), source.surfaces())?;
        self.quantity.check(source.axes())?;
        let enough = self.contrast.is_none() || source.surfaces() > 1;
        require(enough, "a difference or a ratio needs two surfaces")?;
        let signed = self.contrast == Some(Contrast::Ratio) && self.quantity.bounds().0 < 0.0;
        require(!signed, "a quantity that may be negative has no ratio; use a difference")?;
        if let Some(start) = self.start {
            let after = start >= 0.0 && self.at.iter().all(|t| t * (1.0 + TIE_TOLERANCE) >= start);
            require(after, "the start must lie between the origin and the earliest time asked")?;
        }
        let (from, ends) = (self.band_start(), self.scope().ends);
        check_length("the band's start", ends.len(), from.len())?;
        let inside = from.iter().zip(&ends).all(|(from, end)| (0.0..=*end).contains(from));
        require(inside, "a band must start between the origin and the largest times asked")
    }

    pub(super) fn band_start(&self) -> Vec<f64> {
        let late = self.quantity.starts_late() || self.contrast == Some(Contrast::Ratio);
        self.band_from.clone().unwrap_or_else(|| match late {
            true => self.at.fold_axis(Axis(0), f64::INFINITY, |from, &t| from.min(t)).to_vec(),
            false => vec![self.start.unwrap_or(0.0); self.at.ncols()],
        })
    }

    /// The scale of the bootstrap's limits, and of a band of constant width.
    pub(super) fn scale(&self) -> Scale {
        match self.contrast {
            None => self.quantity.scale(),
            Some(Contrast::Difference) => Scale::Plain,
            Some(Contrast::Ratio) => Scale::Log,
        }
    }

    /// Values on that scale. The choice is made once, since a loop would take every logarithm.
    pub(super) fn on_scale<'a>(&self, values: Tracked<'a>) -> Tracked<'a> {
        if self.scale() == Scale::Log { values.ln() } else { values }
    }

    /// The scale of analytic limits.
    pub(super) fn link(&self) -> Link {
        match self.contrast {
            None => self.quantity.link(),
            Some(Contrast::Difference) => Link::Plain,
            Some(Contrast::Ratio) => Link::Log,
        }
    }

    /// The number of surfaces, or of contrasts between them.
    pub(super) fn count(&self, source: &dyn Source) -> usize {
        source.surfaces() - usize::from(self.contrast.is_some())
    }

    pub(crate) fn series<'a>(
        &self,
        (source, family): (&dyn Source, &dyn Family<'a>),
        index: usize,
    ) -> Result<Series<'a>> {
        let indices = [index].into_iter().chain(self.contrast.map(|_| source.surfaces() - 1));
        indices.map(|index| family.surface(index)).collect()
    }

    /// An estimate outside its range is not `reported`. A replicate keeps such a value, since
    /// leaving it out would understate the error.
    pub(super) fn on_lattice<'a>(
        &self,
        series: &Series<'a>,
        lattice: &Lattice,
        reported: bool,
    ) -> Result<Tracked<'a>> {
        let of = |index: usize| -> Result<Tracked> {
            let mut values = areas::read(&*series[index], self.quantity, lattice, self.start)?;
            if reported && self.quantity.has_margins(lattice.axes.len()) {
                let margin = |side| series[index].read(side, lattice).map(Tracked::into_values);
                let both = [margin(Quantity::FirstIncidence)?, margin(Quantity::SecondIncidence)?];
                values = values.with_values(self.quantity.within_margins(values.values(), &both));
            }
            Ok(values.revised(|value| match value {
                _ if reported => self.quantity.within_range(value),
                _ if value.is_infinite() => f64::NAN,
                _ => value,
            }))
        };
        Ok(match self.contrast {
            None => of(0)?,
            Some(Contrast::Difference) => of(0)?.minus(&of(1)?),
            Some(Contrast::Ratio) => of(0)?.over(&of(1)?),
        })
    }

    pub(crate) fn at_points<'a>(
        &self,
        series: &Series<'a>,
        at: ArrayView2<f64>,
        reported: bool,
    ) -> Result<Tracked<'a>> {
        Lattice::tracked_at_points(at, |lattice| self.on_lattice(series, lattice, reported))
    }

    /// The cells of a band, of which there may be `budget`.
    pub(super) fn region(&self, series: &Series, budget: usize) -> (Lattice, Resolution) {
        let steps = |axis| series.iter().flat_map(|surface| surface.steps(axis)).collect();
        let steps = (0..self.at.ncols()).map(steps).collect();
        cover(steps, (&self.band_start(), &self.scope().ends), budget)
    }

    /// A band of constant width on [`Self::scale`] around one series.
    pub(super) fn band_around(&self, values: &[f64], width: f64) -> Vec<(f64, f64)> {
        let from = self.band_start();
        let limits = |(&value, point): (&f64, ArrayView1<f64>)| {
            let inside = point.iter().zip(&from).all(|(t, from)| t >= from);
            self.scale().around(value, if inside { width } else { f64::NAN })
        };
        values.iter().zip(self.at.outer_iter()).map(limits).collect()
    }

    /// Withdraws the intervals of no width that nothing supports, and keeps limits within range.
    pub(super) fn tidied(&self, estimates: Estimates) -> Estimates {
        let (least, most) = self.quantity.bounds();
        let (origin, least, most) = match self.contrast {
            None => (self.quantity.at_origin(), least, most),
            Some(Contrast::Difference) => (0.0, least - most, most - least),
            Some(Contrast::Ratio) => (1.0, 0.0, f64::INFINITY),
        };
        // Until somebody fails, a restricted mean is all of the time that has passed.
        let whole = |value: f64| {
            self.at.iter().any(|t| (t - self.start.unwrap_or(0.0) - value).abs() <= 1e-12 * t)
        };
        let mean = self.quantity.integrand().is_some_and(|curve| curve.at_origin() == 1.0);
        let mut estimates = estimates.without_false_certainty(|value| match self.contrast {
            None if mean => whole(value),
            None if self.quantity == Quantity::TimeInState => value == 0.0 || whole(value),
            None if self.quantity == Quantity::Probability => value == 0.0 || value > 1.0 - 1e-12,
            _ => value == origin && !self.quantity.starts_late(),
        });
        for limits in estimates.interval.iter_mut().chain(&mut estimates.band) {
            for ((low, high), &value) in limits.iter_mut().zip(&estimates.estimate) {
                let within = |limit: f64| limit.clamp(least.min(value), most.max(value));
                (*low, *high) = (within(*low), within(*high));
            }
        }
        estimates
    }
}
