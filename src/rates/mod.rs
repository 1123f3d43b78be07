//! Events per person-time: crude, directly standardised, or against a population's rates.

mod doubts;
mod fit;
mod limits;

use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Causes, Column, Groups, check_weights};
pub use fit::{Comparison, RateFit, Sums};

/// What a rate is set against. Each row lies in one cell of a population's table.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
enum Adjustment {
    #[default]
    None,
    /// The population's rate by cell and cause.
    Reference(Groups, Array2<f64>),
    /// Each cell's share of the standard population.
    Standard(Groups, Vec<f64>),
}

/// The rate of each cause in each group.
///
/// Limits are exact for a Poisson count. They are robust instead with clusters or weights, or if some
/// subject has one cause twice.
#[derive(Debug, Clone)]
pub struct Rates<'a> {
    causes: Causes,
    per: f64,
    adjustment: Adjustment,
    by: Option<Groups>,
    subject: Option<Groups>,
    cluster: Option<Groups>,
    units: Option<Arc<Units>>,
    weights: Option<Column<'a>>,
}

impl<'a> Rates<'a> {
    /// From an [`Outcome`](crate::data::Outcome) or from [`Causes`], per unit of person-time.
    pub fn new(outcome: impl Into<Causes>) -> Self {
        let (causes, adjustment) = (outcome.into(), Adjustment::None);
        Self {
            causes,
            per: 1.0,
            adjustment,
            by: None,
            subject: None,
            cluster: None,
            units: None,
            weights: None,
        }
    }

    setters!(fields by, subject, cluster, units, weights);

    /// The person-time that a rate is for, in the results and in [`Self::reference`].
    #[must_use]
    pub fn per(self, per: f64) -> Self {
        Self { per, ..self }
    }

    /// Makes each estimate the standardised incidence ratio. `rates` are a population's, with a row for
    /// each of the `cells` and a column for each cause.
    #[must_use]
    pub fn reference(self, cells: Groups, rates: ArrayView2<f64>) -> Self {
        Self { adjustment: Adjustment::Reference(cells, rates.to_owned()), ..self }
    }

    /// Makes each estimate the directly standardised rate, with a weight for each of the `cells`.
    #[must_use]
    pub fn standard(self, cells: Groups, weights: &[f64]) -> Self {
        let total: f64 = weights.iter().map(|weight| weight.abs()).sum();
        let shares = weights.iter().map(|weight| weight / total).collect();
        Self { adjustment: Adjustment::Standard(cells, shares), ..self }
    }

    /// Adds up the events and the person-time.
    ///
    /// # Errors
    /// If an option is not by the outcome's rows, a subject's rows overlap, or a population's table does
    /// not suit its cells or holds a negative value.
    pub fn fit(&self) -> Result<RateFit> {
        let (outcome, rows) = (&self.causes.outcome, self.causes.outcome.rows());
        require(self.per > 0.0 && self.per.is_finite(), "per must be a positive number")?;
        check_weights(self.weights.as_ref().map(|all| all.view()), rows)?;
        self.check_adjustment()?;
        let units = match (&self.units, &self.subject, &self.cluster) {
            (Some(units), ..) => Arc::clone(units),
            (None, None, None) => Arc::default(),
            (None, subject, cluster) => {
                Units::new(outcome, subject.clone(), cluster.clone())?.into()
            }
        };
        units.check(outcome, false)?;
        RateFit::new(self, &units, Groups::or_single(self.by.clone(), "by", rows)?)
    }

    fn check_adjustment(&self) -> Result<()> {
        let (cells, values, count) = match &self.adjustment {
            Adjustment::None => return Ok(()),
            Adjustment::Standard(cells, shares) => (cells, shares.clone(), shares.len()),
            Adjustment::Reference(cells, rates) => {
                check_length(
                    "each cell's list of rates",
                    self.causes.names().len(),
                    rates.ncols(),
                )?;
                (cells, rates.iter().copied().collect(), rates.nrows())
            }
        };
        check_length("the cells", self.causes.outcome.rows(), cells.codes.len())?;
        check_length("the population's table", cells.count(), count)?;
        let valid = values.iter().all(|value| value.is_finite() && *value >= 0.0);
        require(
            valid,
            "a population's rates or weights must not be negative, and some weight must be positive",
        )
    }
}
