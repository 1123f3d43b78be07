//! What `cohazard::hazards` held.

use crate::common::*;
use crate::copula::CopulaCox;
pub use crate::copula::{Copula, CopulaFit, CopulaSurfaces, CrossRatioCheck};
pub use crate::curves::{BandShape, SupremumTest, Variance};
use crate::data::{Causes, Covariates, Groups, Level, Outcome};
use crate::frailty::FrailtyCox;
pub use crate::frailty::{FrailtyCurves, FrailtyFit, LateRows, late_rows};
use crate::hazards::{
    CompetingCox, Cox, Exposure, FineGray, Hazard, HazardModel, JointCox, Kind, Options,
    PairwiseFit, Profile,
};
pub use crate::influence::Draws;

pub fn cox<'a>(
    name: &str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
) -> Result<HazardModel> {
    Cox::new(name, outcome, covariates).options(options).fit()
}

pub fn cox_exchangeable<'a>(
    name: &str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
) -> Result<HazardModel> {
    Cox::new(name, outcome, covariates).options(options).exchangeable().fit()
}

pub fn competing_cox<'a>(
    causes: &Causes,
    covariates: Vec<Covariates<'a>>,
    options: Options<'a>,
) -> Result<HazardModel> {
    check_length("the list of each cause's covariates", causes.names().len(), covariates.len())?;
    let model = CompetingCox::new(causes, Covariates::none()).options(options);
    let by_cause = causes.names().iter().zip(covariates);
    by_cause.fold(model, |model, (cause, given)| model.covariates(cause, given)).fit()
}

pub fn fine_gray<'a>(
    causes: &Causes,
    cause: usize,
    covariates: Covariates<'a>,
    options: Options<'a>,
    censoring_strata: Option<Groups>,
) -> Result<HazardModel> {
    require(cause < causes.names().len(), "there is no such cause")?;
    let model = FineGray::new(&causes.names()[cause], causes, covariates).options(options);
    censoring_strata.into_iter().fold(model, FineGray::censoring_strata).fit()
}

pub fn joint_competing_cox<'a>(
    members: [(&str, &Causes); 2],
    covariates: impl Fn(&str) -> Covariates<'a>,
    options: Options<'a>,
) -> Result<HazardModel> {
    let model = JointCox::competing(&members, Covariates::none()).options(options);
    let plan = model.plan()?;
    let names = plan.parts().iter().map(|part| &part.name);
    names.fold(model, |model, name| model.covariates(name, covariates(name))).fit()
}

pub fn copula_cox<'a>(
    name: &str,
    outcome: &'a Outcome,
    (covariates, dependence): (Covariates<'a>, &Covariates),
    copula: Copula,
    options: Options<'a>,
) -> Result<CopulaFit> {
    let model = CopulaCox::new(name, outcome, covariates).dependence(dependence.clone());
    model.copula(copula).options(options).fit()
}

pub fn frailty_cox<'a>(
    name: &str,
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    options: Options<'a>,
    selected: Option<&[bool]>,
) -> Result<FrailtyFit> {
    let mut model = FrailtyCox::new(name, outcome, covariates).options(options).truncated(false);
    model.selected = selected;
    model.fit()
}

#[doc(hidden)]
impl<'a> Hazard<'a> {
    #[must_use]
    pub fn factor(mut self, after: usize, names: Vec<String>, codes: ArrayView1<'a, u32>) -> Self {
        let level = |(name, code)| Level { after, name, codes, code };
        self.covariates.levels.extend(names.into_iter().zip(0..).map(level));
        self
    }
}

#[doc(hidden)]
impl PairwiseFit {
    pub fn profile(&self, [first, second]: [(Kind, &[f64]); 2], pair: &[f64]) -> Result<Profile> {
        self.members(&[first.0, second.0], &[0, 0], &[first.1, second.1], pair)
    }
}

/// These find a part's margins by its name, as a model that is built by hand needs.
#[doc(hidden)]
impl HazardModel {
    pub fn profile(&self, part: &str, stratum: usize, values: &[(&str, f64)]) -> Result<Profile> {
        let axes = self.parts[self.part_index(part)?].part.sets.outcomes.len();
        let outcomes: Vec<&str> = part.splitn(axes, ':').collect();
        let exposure = |mask: usize| {
            let axes: Vec<usize> = (0..outcomes.len()).filter(|k| mask >> k & 1 == 1).collect();
            let name = axes.iter().map(|&axis| outcomes[axis]).collect::<Vec<_>>().join(":");
            self.fixed_exposure(self.part_index(&name)?, axes, stratum, values)
        };
        Ok(Profile::new((1..1 << outcomes.len()).map(exposure).collect::<Result<_>>()?))
    }

    pub fn pair_profile(
        &self,
        causes: &str,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Profile> {
        let parts = self.parts.iter().map(|each| &each.part);
        let doubles = parts.filter(|part| part.sets.outcomes.len() == 2).map(|part| &*part.name);
        let mut exposures: Vec<Exposure> = Vec::new();
        for name in doubles.chain([causes]) {
            for each in self.profile(name, stratum, values)?.exposures {
                exposures.retain(|held| held.part != each.part);
                exposures.push(each);
            }
        }
        Ok(Profile::new(exposures))
    }

    pub fn cause_profile(
        &self,
        cause: &str,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Profile> {
        let is_single = self.parts.iter().all(|each| each.part.sets.outcomes.len() == 1);
        require(is_single, "this is not a model of competing causes")?;
        self.part_index(cause)?;
        let others = self.parts.iter().map(|each| &*each.part.name).filter(|&name| name != cause);
        let exposure = |name| Ok(self.profile(name, stratum, values)?.exposures.remove(0));
        Ok(Profile::new(others.chain([cause]).map(exposure).collect::<Result<_>>()?))
    }
}
