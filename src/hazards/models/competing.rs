//! Regression under competing risks.

use ndarray::ArrayView1;

use crate::Result;
use crate::data::{Causes, Covariates, Groups, check_unbroken};
use crate::error::{check_length, require};
use crate::hazards::weights::Stay;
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
    check_length("the list of each cause's covariates", causes.names().len(), covariates.len())?;
    check_first_events(causes, &options)?;
    let outcomes =
        (0..causes.names().len()).map(|cause| causes.of(cause)).collect::<Result<Vec<_>>>()?;
    let hazard = |((name, outcome), covariates): ((&String, _), _)| {
        let mut options = options.clone();
        options.varying.retain(|term| term.applies_to(name, 1));
        Hazard::new(name, &[outcome], covariates, options)
    };
    let hazards: Vec<_> =
        causes.names().iter().zip(&outcomes).zip(covariates).map(hazard).collect();
    super::joint::check_varying_used(&options.varying, &hazards)?;
    HazardModel::fit(hazards)
}

/// Fits Fine and Gray's (1999) model of the subdistribution hazard of one cause, as one part.
///
/// A row that fails of another cause stays at risk, weighted by its chance of being still under
/// observation. That chance is estimated within `censoring_strata`, and the errors allow for it.
/// Read the risk at a profile as [`Quantity::BreslowIncidence`](crate::curves::Quantity).
pub fn fine_gray<'a>(
    causes: &Causes,
    cause: usize,
    covariates: Covariates<'a>,
    options: Options<'a>,
    censoring_strata: Option<Groups>,
) -> Result<HazardModel> {
    let stay = Stay::Weighted { ends: &causes.outcome.event, groups: censoring_strata };
    subdistribution(causes, cause, covariates, options, stay)
}

/// [`fine_gray`] for data in which each row's end of follow-up is known, whatever befell it.
///
/// A row that fails of another cause stays at risk until its time in `censoring_times`, which is not
/// read for the other rows. That time may depend on the covariates.
///
/// # Errors
/// If a subject enters late or has a gap, or a time that is read is NaN or before the row's own.
pub fn fine_gray_until<'a>(
    causes: &Causes,
    cause: usize,
    covariates: Covariates<'a>,
    options: Options<'a>,
    censoring_times: ArrayView1<f64>,
) -> Result<HazardModel> {
    check_unbroken(&causes.outcome, options.subject.as_ref())?;
    subdistribution(causes, cause, covariates, options, Stay::Until(censoring_times.view()))
}

fn subdistribution<'a>(
    causes: &Causes,
    cause: usize,
    covariates: Covariates<'a>,
    options: Options<'a>,
    stay: Stay,
) -> Result<HazardModel> {
    check_first_events(causes, &options)?;
    let (outcome, ends) = (causes.of(cause)?, &causes.outcome.event);
    let retained: Vec<bool> =
        ends.iter().zip(&outcome.event).map(|(ends, own)| *ends && !own).collect();
    let hazard = Hazard::new(&causes.names()[cause], &[&outcome], covariates, options);
    HazardModel::fit_retaining(hazard, &retained, stay)
}

fn check_first_events(causes: &Causes, options: &Options) -> Result<()> {
    options.clone().settle(&causes.outcome, true).map(drop)
}

/// Fits Prentice and Zhao's model to two members with competing causes: a single part for each member
/// and cause, named like `"first=1"`, and a double part for each pair of causes, like
/// `"first=1:second=2"`. `covariates` gives those of each part by its name.
///
/// A double part with no covariates may have no failures. [`HazardModel::pair_profile`] gives the
/// profiles at which joint incidences are read.
pub fn joint_competing_cox<'a>(
    members: [(&str, &Causes); 2],
    covariates: impl Fn(&str) -> Covariates<'a>,
    options: Options<'a>,
) -> Result<HazardModel> {
    require(
        members[0].0 != members[1].0 && options.offset.is_none(),
        "the members need different names, and the model takes no offset",
    )?;
    let split = |(name, causes): (&str, &Causes)| {
        let own = |(k, cause)| Ok((format!("{name}={cause}"), causes.of(k)?));
        causes.names().iter().enumerate().map(own).collect::<Result<Vec<_>>>()
    };
    let (first, second) = (split(members[0])?, split(members[1])?);
    require(
        first.iter().chain(&second).all(|own| !own.0.contains(':')),
        "members and causes need names without colons",
    )?;
    let singles = first.iter().chain(&second).map(|(name, outcome)| (name.clone(), vec![outcome]));
    let doubles = first
        .iter()
        .flat_map(|a| second.iter().map(|b| (format!("{}:{}", a.0, b.0), vec![&a.1, &b.1])));
    let hazard = |(name, outcomes): (String, Vec<_>)| {
        let mut options = options.clone().may_be_empty();
        options.varying.retain(|term| term.applies_to(&name, outcomes.len()));
        Hazard::new(&name, &outcomes, covariates(&name), options)
    };
    let hazards: Vec<_> = singles.chain(doubles).map(hazard).collect();
    super::joint::check_varying_used(&options.varying, &hazards)?;
    HazardModel::fit(hazards)
}

impl HazardModel {
    /// The profile with fixed covariates of [`joint_competing_cox`]. Its survival is from all causes,
    /// and its joint incidence is that of the double part named `causes`.
    pub fn pair_profile(
        &self,
        causes: &str,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Profile> {
        let doubles = self
            .parts
            .iter()
            .filter(|own| own.part.sets.outcomes.len() == 2)
            .map(|own| own.part.name.as_str());
        let mut exposures: Vec<Exposure> = Vec::new();
        for name in doubles.chain([causes]) {
            for own in self.profile(name, stratum, values)?.exposures {
                exposures.retain(|held| held.part != own.part);
                exposures.push(own);
            }
        }
        Ok(Profile::new(exposures))
    }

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
