//! Regression under competing risks.

use crate::common::*;
use crate::data::{Causes, Covariates, Groups, check_unbroken};
use crate::hazards::hazard::varying_of;
use crate::hazards::{Hazard, HazardModel, Layout, Options, Stay};

/// A Cox model for the hazard of each cause, under one sandwich.
///
/// Each cause is a part under its own name. A varying term goes into every part, unless it names one.
#[derive(Clone)]
pub struct CompetingCox<'a> {
    causes: &'a Causes,
    covariates: Covariates<'a>,
    by_cause: Vec<(String, Covariates<'a>)>,
    options: Options<'a>,
}

impl<'a> CompetingCox<'a> {
    /// The same covariates for each cause.
    pub fn new(causes: &'a Causes, covariates: Covariates<'a>) -> Self {
        Self { causes, covariates, by_cause: Vec::new(), options: Options::new() }
    }

    setters!(subject, cluster, strata, weights, offset, varying, ties, options);

    /// Gives one cause its own covariates.
    #[must_use]
    pub fn covariates(mut self, cause: &str, covariates: Covariates<'a>) -> Self {
        self.by_cause.push((cause.to_owned(), covariates));
        self
    }

    /// Fits each cause, which the others censor.
    ///
    /// # Errors
    /// As [`Cox::fit`](super::cox::Cox::fit), and if a subject goes on after a failure or a cause is
    /// unknown.
    pub fn fit(&self) -> Result<HazardModel> {
        let (causes, mut options) = (self.causes, self.options.clone());
        let (units, names) = (options.settle(&causes.outcome, true)?, causes.names());
        let mut covariates = vec![&self.covariates; names.len()];
        for (cause, given) in &self.by_cause {
            covariates[causes.index(cause)?] = given;
        }
        let outcomes = (0..names.len()).map(|k| causes.of(k)).collect::<Result<Vec<_>>>()?;
        let varying = varying_of(&options.varying, names.iter().map(|name| (&**name, 1)))?;
        let hazard = |(cause, varying): (usize, _)| {
            let mut options = options.clone();
            options.varying = varying;
            Hazard::new(&names[cause], &[&outcomes[cause]], covariates[cause].clone(), options)
        };
        let mut model = HazardModel::fit(varying.into_iter().enumerate().map(hazard).collect())?;
        model.layout = Layout::competing(names.len());
        let notices =
            units.marginal_notices(&causes.outcome, &covariates, options.strata.as_ref())?;
        Ok(model.with_notices(notices, "ties='efron'"))
    }
}

/// Fine and Gray's (1999) model of the subdistribution hazard of one cause.
///
/// A row that fails of another cause stays at risk, weighted by its chance of being still under
/// observation. The errors allow for the estimation of that chance.
#[derive(Clone)]
pub struct FineGray<'a> {
    causes: &'a Causes,
    cause: &'a str,
    covariates: Covariates<'a>,
    options: Options<'a>,
    censoring_strata: Option<Groups>,
    censoring_times: Option<ArrayView1<'a, f64>>,
}

impl<'a> FineGray<'a> {
    /// One part, named for the cause.
    pub fn new(cause: &'a str, causes: &'a Causes, covariates: Covariates<'a>) -> Self {
        let options = Options::new();
        Self { causes, cause, covariates, options, censoring_strata: None, censoring_times: None }
    }

    setters!(subject, cluster, strata, weights, offset, varying, options);

    /// Estimates the chance of being under observation within these groups.
    #[must_use]
    pub fn censoring_strata(self, groups: Groups) -> Self {
        Self { censoring_strata: Some(groups), ..self }
    }

    /// Keeps a row that fails of another cause at risk until its follow-up would have ended, in place
    /// of the weights. That time may depend on the covariates, and is not read for the other rows.
    #[must_use]
    pub fn censoring_times(self, times: ArrayView1<'a, f64>) -> Self {
        Self { censoring_times: Some(times), ..self }
    }

    /// Solves the weighted score equation.
    ///
    /// # Errors
    /// As [`CompetingCox::fit`]. With censoring times, also if a subject enters late or has a gap, or
    /// a time that is read is NaN or before the row's own.
    pub fn fit(&self) -> Result<HazardModel> {
        let (ended, mut options) = (&self.causes.outcome, self.options.clone());
        let units = options.settle(ended, true)?;
        let outcome = self.causes.of(self.causes.index(self.cause)?)?;
        let retained: Vec<bool> =
            ended.event.iter().zip(&outcome.event).map(|(ends, fails)| *ends && !fails).collect();
        let within = self.censoring_strata.as_ref();
        let hazard = Hazard::new(self.cause, &[&outcome], self.covariates.clone(), options);
        let stay = match self.censoring_times {
            None => Stay::Weighted { ends: &ended.event, groups: within.cloned() },
            Some(times) => {
                require(within.is_none(), "censoring times take the place of censoring strata")?;
                check_unbroken(ended, units.subject.as_ref())?;
                Stay::Until(times.reborrow())
            }
        };
        let model = HazardModel::fit_retaining(hazard.clone(), &retained, stay)?;
        let mut notices =
            units.marginal_notices(ended, &[&self.covariates], self.options.strata.as_ref())?;
        if self.censoring_times.is_none() {
            let count = retained.iter().filter(|&&stays| stays).count();
            let spells = units.spells(ended);
            let removal = "A failure of another cause";
            notices.extend(hazard.retention_notices(&spells, count, within, removal)?);
        }
        Ok(model.with_notices(notices, "finer times"))
    }
}
