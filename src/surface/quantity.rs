use serde::{Deserialize, Serialize};

use super::stream::Stream;
use crate::Result;
use crate::data::Lattice;
use crate::error::require;
use crate::inference::Scale;

/// What is read from a surface. `F` is the probability of outliving the time on every axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Quantity {
    /// `F`. From hazards, it is the product limit (13) and the recursion (12) of Prentice and Zhao.
    Survival,
    /// `exp(−Λ)` for one outcome, as in Spiekerman and Lin.
    BreslowSurvival,
    /// The cumulative hazard of failing on every axis.
    CumulativeHazard,
    /// The average cross ratio, (14) of Prentice and Zhao.
    CrossRatio,
    /// Fan's average reciprocal cross ratio, in section 5 of Prentice and Kalbfleisch. Its weights
    /// make it the reciprocal of (14).
    ReciprocalCrossRatio,
    /// The average concordance, (15) of Prentice and Zhao.
    Concordance,
    /// `P(T1 ≤ t1 | T2 > t2)`.
    FirstGivenSecond,
    /// `P(T2 ≤ t2 | T1 > t1)`.
    SecondGivenFirst,
}

/// An estimate of the joint law of one to three failure times.
pub trait Surface {
    fn survival(&self, lattice: &Lattice) -> Result<Vec<f64>>;

    fn cumulative_hazard(&self, lattice: &Lattice) -> Result<Vec<f64>>;

    /// The survival function of two outcomes on its whole grid, as far as the end of `lattice`.
    fn stream(&self, lattice: &Lattice) -> Result<Stream>;

    /// The times on one axis at which the surface may step, ascending.
    fn steps(&self, axis: usize) -> Vec<f64>;
}

/// `None` stands for a sample that holds nobody from the surface's stratum.
impl<S: Surface> Surface for Option<S> {
    fn survival(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        self.as_ref().map_or_else(|| Ok(vec![f64::NAN; lattice.cells()]), |s| s.survival(lattice))
    }

    fn cumulative_hazard(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        let blank = || Ok(vec![f64::NAN; lattice.cells()]);
        self.as_ref().map_or_else(blank, |surface| surface.cumulative_hazard(lattice))
    }

    fn stream(&self, lattice: &Lattice) -> Result<Stream> {
        let empty = || crate::Error::Numerical("the sample has nobody in a stratum".into());
        self.as_ref().ok_or_else(empty)?.stream(lattice)
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        self.as_ref().map_or_else(Vec::new, |surface| surface.steps(axis))
    }
}

impl Quantity {
    pub(crate) fn check(self, axes: usize) -> Result<()> {
        match self {
            Self::Survival | Self::CumulativeHazard => Ok(()),
            Self::BreslowSurvival => require(axes == 1, "exp(-Λ) is the survival of one outcome"),
            _ => require(axes == 2, "a measure of dependence needs exactly two outcomes"),
        }
    }

    /// Whether the quantity is an average over failures, and so undefined close to the axes.
    pub(crate) fn is_average(self) -> bool {
        matches!(self, Self::CrossRatio | Self::ReciprocalCrossRatio | Self::Concordance)
    }

    pub(crate) fn scale(self) -> Scale {
        match self {
            Self::CrossRatio | Self::ReciprocalCrossRatio => Scale::Log,
            _ => Scale::Plain,
        }
    }

    /// The least and the greatest true value.
    pub(crate) fn bounds(self) -> (f64, f64) {
        match self {
            Self::CumulativeHazard | Self::CrossRatio | Self::ReciprocalCrossRatio => {
                (0.0, f64::INFINITY)
            }
            Self::Concordance => (-1.0, 1.0),
            _ => (0.0, 1.0),
        }
    }

    /// The value where nothing has failed yet.
    pub(crate) fn at_origin(self) -> f64 {
        if matches!(self, Self::Survival | Self::BreslowSurvival) { 1.0 } else { 0.0 }
    }

    /// An estimate as it is reported: NaN if no true value could equal it.
    pub(crate) fn within_range(self, value: f64) -> f64 {
        let (least, most) = self.bounds();
        let inside = value.clamp(least, most);
        if (value - inside).abs() <= 1e-9 && value.is_finite() { inside } else { f64::NAN }
    }

    pub(crate) fn on_lattice(self, surface: &impl Surface, lattice: &Lattice) -> Result<Vec<f64>> {
        let ratio = |above: f64, below: f64| if below > 0.0 { above / below } else { f64::NAN };
        let averages = |measure: &dyn Fn(super::stream::Integrals) -> f64| {
            surface.stream(lattice)?.integrals(lattice, measure)
        };
        let conditional = |given: usize| {
            let mut margin = lattice.clone();
            margin.axes[1 - given] = vec![f64::NEG_INFINITY];
            let (margin, columns) = (surface.survival(&margin)?, lattice.axes[1].len());
            let place = |cell: usize| if given == 0 { cell / columns } else { cell % columns };
            let joint = surface.survival(lattice)?.into_iter().enumerate();
            Ok(joint.map(|(cell, joint)| 1.0 - ratio(joint, margin[place(cell)])).collect())
        };
        match self {
            Self::Survival => surface.survival(lattice),
            Self::CumulativeHazard => surface.cumulative_hazard(lattice),
            Self::BreslowSurvival => {
                Ok(surface.cumulative_hazard(lattice)?.iter().map(|h| (-h).exp()).collect())
            }
            Self::CrossRatio => averages(&|sums| ratio(sums.mass, sums.independent_mass)),
            Self::ReciprocalCrossRatio => averages(&|sums| ratio(sums.independent_mass, sums.mass)),
            Self::Concordance => averages(&|sums| {
                ratio(sums.concordant - sums.discordant, sums.concordant + sums.discordant)
            }),
            Self::FirstGivenSecond => conditional(1),
            Self::SecondGivenFirst => conditional(0),
        }
    }
}
