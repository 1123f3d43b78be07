use super::Surface;
use super::liability::tetrachoric;
use crate::common::*;
use crate::data::Lattice;
use crate::inference::Scale;
use crate::influence::{Link, Tracked};
use crate::numeric::denoised;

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
    /// The chance of having failed of the chosen cause on one axis, which is Aalen and Johansen's
    /// product limit, or of the chosen causes on both of two.
    Incidence,
    /// `1 − exp(−Λ)` for one outcome: the risk under Fine and Gray's model.
    BreslowIncidence,
    /// The area under the survival curve of one outcome, from its start.
    RestrictedMean,
    /// The area under the incidence: the mean time that is lost to one cause.
    TimeLost,
    /// On two axes, the first member's own incidence at its time.
    FirstIncidence,
    /// The same for the second member.
    SecondIncidence,
    /// The casewise concordance: the joint incidence over the first member's own.
    Casewise,
    /// The relative recurrence risk: the joint incidence over the product of both members' own.
    RiskRatio,
    /// The mean number of recurrences, of which the dead have no more.
    Mean,
    /// The area under that mean.
    MeanArea,
    /// That mean over the restricted mean survival, from the start or else from the first entry.
    RateWhileAlive,
    /// The area under [`Self::BreslowSurvival`].
    BreslowRestrictedMean,
    /// The area under [`Self::BreslowIncidence`].
    BreslowTimeLost,
    /// In a multi-state model, the chance of being in one of the chosen states.
    Probability,
    /// The area under that chance: the mean time that is spent in those states.
    TimeInState,
    /// The correlation of two normal liabilities whose thresholds give the members' own incidences,
    /// and which pass both with the joint incidence. NaN where it would be 1 or −1.
    Tetrachoric,
}

impl Quantity {
    pub(crate) fn check(self, axes: usize) -> Result<()> {
        match self {
            Self::Survival | Self::CumulativeHazard => Ok(()),
            Self::BreslowSurvival => require(axes == 1, "exp(-Λ) is the survival of one outcome"),
            Self::Incidence => require(axes <= 2, "an incidence is of one or two outcomes"),
            _ if self.is_of_one_curve() => require(axes == 1, "this quantity is of one outcome"),
            _ => require(axes == 2, "a measure of dependence needs exactly two outcomes"),
        }
    }

    fn is_of_one_curve(self) -> bool {
        self.integrand().is_some()
            || matches!(
                self,
                Self::BreslowIncidence | Self::Mean | Self::RateWhileAlive | Self::Probability
            )
    }

    /// For an area, the curve that it lies under.
    pub(crate) fn integrand(self) -> Option<Self> {
        match self {
            Self::RestrictedMean => Some(Self::Survival),
            Self::TimeLost => Some(Self::Incidence),
            Self::MeanArea => Some(Self::Mean),
            Self::TimeInState => Some(Self::Probability),
            Self::BreslowRestrictedMean => Some(Self::BreslowSurvival),
            Self::BreslowTimeLost => Some(Self::BreslowIncidence),
            _ => None,
        }
    }

    /// Whether it is a mean time, whose limits are symmetric.
    pub(crate) fn is_mean_time(self) -> bool {
        self.integrand().is_some_and(|curve| curve != Self::Mean)
    }

    /// Whether the quantity divides by failures, and so is undefined close to the axes.
    pub(crate) fn starts_late(self) -> bool {
        self.is_average() || self.is_of_incidences()
    }

    pub(crate) fn is_of_incidences(self) -> bool {
        matches!(self, Self::Casewise | Self::RiskRatio | Self::Tetrachoric)
    }

    /// Whether the quantity is an average over the grid of failure times.
    pub(crate) fn is_average(self) -> bool {
        matches!(self, Self::CrossRatio | Self::ReciprocalCrossRatio | Self::Concordance)
    }

    pub(crate) fn scale(self) -> Scale {
        match self {
            Self::CrossRatio | Self::ReciprocalCrossRatio | Self::RiskRatio => Scale::Log,
            _ => Scale::Plain,
        }
    }

    /// The least and the greatest true value.
    pub(crate) fn bounds(self) -> (f64, f64) {
        match self {
            _ if self.is_mean_time() => (0.0, f64::INFINITY),
            _ if self.link() == Link::Log => (0.0, f64::INFINITY),
            Self::Concordance | Self::Tetrachoric => (-1.0, 1.0),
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

    /// Whether it is made from a joint incidence, which cannot pass either member's own.
    pub(crate) fn has_margins(self, axes: usize) -> bool {
        axes == 2 && (self == Self::Incidence || self.is_of_incidences())
    }

    /// Such values as they are reported: NaN where the joint incidence does pass a margin.
    pub(crate) fn within_margins(self, values: &[f64], margins: &[Vec<f64>; 2]) -> Vec<f64> {
        let within = |(k, &value): (usize, &f64)| {
            let (first, second) = (margins[0][k], margins[1][k]);
            let joint = match self {
                Self::Casewise => value * first,
                Self::RiskRatio => value * first * second,
                Self::Tetrachoric => 0.0,
                _ => value,
            };
            if joint > first.min(second) + 1e-9 { f64::NAN } else { value }
        };
        values.iter().enumerate().map(within).collect()
    }

    /// Whether on one axis it only ever moves one way, from its value at the origin, in steps.
    pub(crate) fn is_monotone(self) -> bool {
        matches!(self, Self::Survival | Self::Incidence | Self::Mean) || self.is_of_hazard()
    }

    /// Whether it is a function of one cumulative hazard.
    pub(crate) fn is_of_hazard(self) -> bool {
        matches!(self, Self::CumulativeHazard | Self::BreslowSurvival | Self::BreslowIncidence)
    }

    /// Such a quantity at a cumulative hazard, and its derivative there.
    pub(crate) fn of_hazard(self, hazard: f64) -> (f64, f64) {
        match self {
            Self::BreslowSurvival => ((-hazard).exp(), -(-hazard).exp()),
            Self::BreslowIncidence => (0.0 - (-hazard).exp_m1(), (-hazard).exp()),
            _ => (hazard, 1.0),
        }
    }

    pub(crate) fn link(self) -> Link {
        match self {
            Self::Survival | Self::BreslowSurvival => Link::Survival,
            Self::FirstGivenSecond | Self::SecondGivenFirst => Link::Risk,
            Self::Incidence | Self::BreslowIncidence | Self::Casewise => Link::Risk,
            Self::FirstIncidence | Self::SecondIncidence | Self::Probability => Link::Risk,
            _ if self.is_mean_time() => Link::Plain,
            Self::Concordance | Self::Tetrachoric => Link::Correlation,
            _ => Link::Log,
        }
    }

    /// For a conditional probability, the axis that is outlived.
    pub(crate) fn given(self) -> Option<usize> {
        [Self::SecondGivenFirst, Self::FirstGivenSecond].iter().position(|&each| each == self)
    }

    /// A conditional probability, from the joint survival and that of the given outcome.
    pub(crate) fn conditional<'a>(joint: &Tracked<'a>, margin: &Tracked<'a>) -> Tracked<'a> {
        joint.over(margin).affine(1.0, -1.0).revised(denoised)
    }

    /// Reads a quantity that follows from a surface's survival or its cumulative hazard.
    pub(crate) fn derive<'a>(
        self,
        surface: &dyn Surface<'a>,
        lattice: &Lattice,
    ) -> Result<Tracked<'a>> {
        let read = |quantity| surface.read(quantity, lattice);
        if self.is_of_hazard() {
            return Ok(read(Self::CumulativeHazard)?.map(|hazard| self.of_hazard(hazard)));
        }
        if self.is_of_incidences() {
            let (joint, first) = (read(Self::Incidence)?, read(Self::FirstIncidence)?);
            return Ok(match self {
                Self::Casewise => joint.over(&first),
                Self::RiskRatio => joint.over(&first).over(&read(Self::SecondIncidence)?),
                _ => tetrachoric(&joint, &first, &read(Self::SecondIncidence)?),
            });
        }
        let given = self.given().ok_or_else(|| self.lacking())?;
        let mut margin = lattice.clone();
        margin.axes[1 - given] = vec![f64::NEG_INFINITY];
        let margin = surface.read(Self::Survival, &margin)?.take(lattice.cells_on(&[given]));
        Ok(Self::conditional(&read(Self::Survival)?, &margin))
    }

    /// The refusal of an estimate that does not have this quantity.
    pub(crate) fn lacking(self) -> Error {
        Error::Invalid(format!("this estimate has no {self:?}"))
    }
}
