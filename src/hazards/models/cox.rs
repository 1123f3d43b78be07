use crate::Result;
use crate::data::{Covariates, Outcome};
use crate::hazards::{Hazard, HazardModel, Options};

/// Fits the marginal Cox model (3) of Spiekerman and Lin, as one part named `name`.
///
/// Failure types with their own baselines are strata. Coefficients by type are products of a
/// covariate with the type's indicator.
pub fn cox<'a>(
    name: &str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
) -> Result<HazardModel> {
    HazardModel::fit(vec![Hazard::new(name, &[outcome], covariates, options)])
}
