//! Regression under competing risks.

use crate::Result;
use crate::data::{Causes, Covariates, Groups};
use crate::error::{check_length, require};
use crate::hazards::{Exposure, Hazard, HazardModel, Options, Profile};

/// Fits a Cox model to the hazard of each cause, as parts named for the causes, under one sandwich.
///
/// `covariates` holds those of each cause. A varying term goes into every part, unless it names one.
/// [`HazardModel::cause_profile`] gives the profiles at which absolute risks are read.
pub fn competing_cox<'a>(
    causes: &Causes,
    covariates: Vec<Covariates<'a>>,
    options: Options<'a>,
) -> Result<HazardModel> {
    check_length("the list of each cause's covariates", causes.names.len(), covariates.len())?;
    let outcomes =
        (0..causes.names.len()).map(|cause| causes.of(cause)).collect::<Result<Vec<_>>>()?;
    let hazard = |((name, outcome), covariates): ((&String, _), _)| {
        let mut options = options.clone();
        options.varying.retain(|term| term.applies_to(name, 1));
        Hazard::new(name, &[outcome], covariates, options)
    };
    let hazards: Vec<_> = causes.names.iter().zip(&outcomes).zip(covariates).map(hazard).collect();
    super::joint::check_varying_used(&options.varying, &hazards)?;
    HazardModel::fit(hazards)
}

/// Fits Fine and Gray's (1999) model of the subdistribution hazard of one cause, as one part.
///
/// A row that fails of another cause stays at risk, weighted by its chance of being still under
/// observation. That chance is estimated within `censoring_strata`, and the errors allow for it.
/// Read the risk at a profile as [`Quantity::BreslowIncidence`](crate::surface::Quantity).
pub fn fine_gray<'a>(
    causes: &Causes,
    cause: usize,
    covariates: Covariates<'a>,
    options: Options<'a>,
    censoring_strata: Option<Groups>,
) -> Result<HazardModel> {
    let (outcome, ends) = (causes.of(cause)?, &causes.outcome.event);
    let retained: Vec<bool> =
        ends.iter().zip(&outcome.event).map(|(ends, own)| *ends && !own).collect();
    let hazard = Hazard::new(&causes.names[cause], &[&outcome], covariates, options);
    HazardModel::fit_retaining(hazard, (ends, &retained), censoring_strata)
}

impl HazardModel {
    /// The profile with fixed covariates of a model of competing causes. Its survival is from all
    /// causes, and its incidence and its cumulative hazard are those of the part named `cause`.
    pub fn cause_profile(
        &self,
        cause: &str,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Profile> {
        require(
            self.parts.iter().all(|own| own.part.sets.outcomes.len() == 1),
            "this is not a model of competing causes",
        )?;
        self.part_index(cause)?;
        let others =
            self.parts.iter().map(|own| own.part.name.as_str()).filter(|&name| name != cause);
        let exposure = |name: &str| -> Result<Exposure> {
            Ok(self.profile(name, stratum, values)?.exposures.remove(0))
        };
        Ok(Profile::new(others.chain([cause]).map(exposure).collect::<Result<_>>()?))
    }
}
