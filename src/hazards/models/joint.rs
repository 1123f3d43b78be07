use crate::data::{Covariates, Outcome};
use crate::error::require;
use crate::hazards::{Hazard, HazardModel, Options, Ties};
use crate::{Error, Result};

/// The single, double and triple failure hazard models of Prentice and Zhao, for data with one
/// row for each subject.
///
/// Each outcome is a part under its own name, and each pair or triple is a part named like
/// `"first:second"`.
#[derive(Clone)]
pub struct JointCox<'a> {
    outcomes: Vec<(&'a str, &'a Outcome)>,
    covariates: Covariates<'a>,
    own_covariates: Vec<(String, Covariates<'a>)>,
    options: Options<'a>,
    order: usize,
    pairs: Option<Vec<(usize, usize)>>,
}

/// The outcomes behind each part, as positions: the margins, the pairs, then for `order` 3 the
/// triples whose three pairs are all in the model. `None` stands for every pair.
pub fn joint_parts(
    outcomes: usize,
    order: usize,
    pairs: Option<&[(usize, usize)]>,
) -> Result<Vec<Vec<usize>>> {
    require((2..=32).contains(&outcomes), "a joint model takes from 2 to 32 outcomes")?;
    require(order == 2 || order == 3, "order must be 2 or 3")?;
    let valid = |&(a, b): &(usize, usize)| a != b && a.max(b) < outcomes;
    require(pairs.is_none_or(|p| p.iter().all(valid)), "each pair must be of two of the outcomes")?;
    let chosen =
        |a, b| pairs.is_none_or(|pairs| pairs.contains(&(a, b)) || pairs.contains(&(b, a)));
    let mut parts: Vec<Vec<usize>> = (0..outcomes).map(|outcome| vec![outcome]).collect();
    for size in 1..order {
        let mut larger = Vec::new();
        for part in parts.iter().filter(|part| part.len() == size) {
            let fits = |&next: &usize| part.iter().all(|&outcome| chosen(outcome, next));
            let after = (part[size - 1] + 1..outcomes).filter(fits);
            larger.extend(after.map(|next| [&part[..], &[next]].concat()));
        }
        require(!larger.is_empty(), "no set of outcomes has this order; lower it or add pairs")?;
        parts.extend(larger);
    }
    Ok(parts)
}

impl<'a> JointCox<'a> {
    /// All margins and all pairs of the named outcomes, with the same covariates in each.
    pub fn new(outcomes: &[(&'a str, &'a Outcome)], covariates: Covariates<'a>) -> Self {
        let (outcomes, options) = (outcomes.to_vec(), Options::new());
        Self { outcomes, covariates, own_covariates: Vec::new(), options, order: 2, pairs: None }
    }

    /// Gives one part its own covariates.
    #[must_use]
    pub fn covariates(mut self, part: &str, covariates: Covariates<'a>) -> Self {
        self.own_covariates.push((part.to_owned(), covariates));
        self
    }

    /// Strata, clusters, weights and varying terms.
    #[must_use]
    pub fn options(self, options: Options<'a>) -> Self {
        Self { options, ..self }
    }

    /// With 3, adds the triple failure hazards of section 6.2.
    #[must_use]
    pub fn order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    /// Fits the double failure hazards of these pairs of outcomes only, given by position.
    #[must_use]
    pub fn pairs(self, pairs: &[(usize, usize)]) -> Self {
        Self { pairs: Some(pairs.to_vec()), ..self }
    }

    /// Solves equation (4), with the sandwich (5).
    pub fn fit(&self) -> Result<HazardModel> {
        let options = &self.options;
        require(options.ties == Ties::Breslow, "a joint model takes Breslow ties only")?;
        require(options.offset.is_none(), "a joint model takes no offset")?;
        let names: Vec<&str> = self.outcomes.iter().map(|outcome| outcome.0).collect();
        let distinct = (0..names.len()).all(|k| !names[..k].contains(&names[k]));
        let plain = names.iter().all(|name| !name.contains(':'));
        require(distinct && plain, "outcomes need different names, without colons")?;
        let hazard = |members: Vec<usize>| {
            let name = members.iter().map(|&k| names[k]).collect::<Vec<_>>().join(":");
            let outcomes: Vec<_> = members.iter().map(|&k| self.outcomes[k].1).collect();
            let own = self.own_covariates.iter().rfind(|(part, _)| *part == name);
            let mut options = options.clone();
            options.varying.retain(|term| term.applies_to(&name, members.len()));
            Hazard::new(
                &name,
                &outcomes,
                own.map_or(&self.covariates, |own| &own.1).clone(),
                options,
            )
        };
        let parts = joint_parts(names.len(), self.order, self.pairs.as_deref())?;
        let hazards: Vec<_> = parts.into_iter().map(hazard).collect();
        let unknown = |(part, _): &&(String, _)| hazards.iter().all(|hazard| hazard.name != *part);
        if let Some((part, _)) = self.own_covariates.iter().find(unknown) {
            return Err(Error::Invalid(format!("the model has no part '{part}'")));
        }
        check_varying_used(&options.varying, &hazards)?;
        HazardModel::fit(hazards)
    }
}

/// Refuses a varying term that went into no part.
pub(crate) fn check_varying_used(
    varying: &[crate::hazards::Varying],
    hazards: &[Hazard],
) -> Result<()> {
    varying.iter().try_for_each(|term| {
        let used =
            hazards.iter().any(|hazard| term.applies_to(&hazard.name, hazard.outcomes.len()));
        require(used, &format!("term '{}' suits no part of the model", term.name))
    })
}
