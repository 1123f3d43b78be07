//! The model of members and their pairs, in clusters of any size.

use crate::common::*;
use crate::data::{Causes, Covariates, Groups, Outcome, pairs_within};
use crate::hazards::{Exposure, HazardModel, Member, Options, Piece, Plan, Profile};

/// The models (16) and (17) of Prentice and Zhao, for data with one row for each member.
///
/// Members of one type share a baseline hazard, and so do pairs of the same two types. The parts are
/// named `"single"` and `"double"`; with causes, like `"single=1"` and `"single=1:single=2"`. A pair's
/// stratum is that of both its members, its term is the mean of theirs, and their weight must be one.
#[derive(Clone)]
pub struct PairwiseCox<'a> {
    causes: Causes,
    covariates: Covariates<'a>,
    options: Options<'a>,
    types: Groups,
    by_type: bool,
    pairs: [Vec<u32>; 2],
    of_pairs: Option<Covariates<'a>>,
}

/// A member's type and stratum.
pub type Kind = (u32, u32);

/// The result of [`PairwiseCox::fit`].
#[derive(Debug, Clone)]
pub struct PairwiseFit {
    model: HazardModel,
    /// By part, the stratum of the members of each list of kinds.
    strata: Vec<HashMap<Vec<Kind>, usize>>,
}

impl<'a> PairwiseCox<'a> {
    /// With `None`, all members are of one type.
    ///
    /// # Errors
    /// If the arguments are not by the same rows, or there are no pairs or too many.
    pub fn new(
        outcome: &'a Outcome,
        covariates: Covariates<'a>,
        cluster: Groups,
        types: Option<Groups>,
    ) -> Result<Self> {
        Self::competing(&outcome.into(), covariates, cluster, types)
    }

    /// The same for an outcome with competing causes. See [`Plan::pairwise`] for its parts.
    ///
    /// # Errors
    /// As [`Self::new`].
    pub fn competing(
        causes: &Causes,
        covariates: Covariates<'a>,
        cluster: Groups,
        types: Option<Groups>,
    ) -> Result<Self> {
        let rows = causes.outcome.rows();
        check_length("cluster", rows, cluster.codes.len())?;
        covariates.check(rows)?;
        let types = Groups::or_single(types, "types", rows)?;
        let pairs = pairs_within(&cluster, Some(&types))?;
        let options = Options::new().cluster(cluster);
        let causes = causes.clone();
        Ok(Self { causes, covariates, options, types, by_type: false, pairs, of_pairs: None })
    }

    setters!(subject, strata, weights, varying, enrolled);

    /// Makes each type and each pair of types a part with its own coefficients, named for its
    /// [types](Groups::named).
    #[must_use]
    pub fn by_type(self) -> Self {
        Self { by_type: true, ..self }
    }

    /// The rows of the first and of the second member of each pair.
    pub fn pairs(&self) -> &[Vec<u32>; 2] {
        &self.pairs
    }

    /// Covariates for each of [`Self::pairs`], in place of the mean of the two members' own. With
    /// causes, subjects or [`Self::by_type`], give each part of [`Self::plan`] its columns instead.
    #[must_use]
    pub fn pair_covariates(self, covariates: Covariates<'a>) -> Self {
        Self { of_pairs: Some(covariates), ..self }
    }

    /// The parts and their rows.
    ///
    /// # Errors
    /// As [`Plan::pairwise`].
    pub fn plan(&self) -> Result<Plan> {
        let member = Member::new("single", self.causes.clone()).options(self.options.clone());
        let mut plan = Plan::pairwise(member, Some(self.types.clone()), self.by_type)?;
        plan.rename("single:single", "double");
        Ok(plan)
    }

    /// Solves (18) and (19), with a sandwich over clusters.
    ///
    /// # Errors
    /// As [`Self::plan`] and [`Plan::fit`].
    pub fn fit(&self) -> Result<PairwiseFit> {
        let plan = self.plan()?;
        let of_part = |part: usize| match &self.of_pairs {
            Some(given) if plan.parts()[part].members.len() == 2 => Ok(given.clone()),
            _ => plan.averaged(part, &self.covariates),
        };
        let covariates = (0..plan.parts().len()).map(of_part).collect::<Result<_>>()?;
        let model = plan.fit(covariates, &plan.averaged_varying(&self.options.varying)?)?;
        let stratum = |row: usize| self.options.strata.as_ref().map_or(0, |all| all.codes[row]);
        let kind = |row: u32| (self.types.codes[row as usize], stratum(row as usize));
        let strata = plan.parts().iter().map(|part| {
            let kinds = |row: u32| part.rows.iter().map(|side| kind(side[row as usize])).collect();
            part.examples().into_iter().map(kinds).zip(0..).collect()
        });
        Ok(PairwiseFit { model, strata: strata.collect() })
    }
}

impl std::ops::Deref for PairwiseFit {
    type Target = HazardModel;

    fn deref(&self) -> &HazardModel {
        &self.model
    }
}

impl PairwiseFit {
    /// The coefficients, and all that can be read at a profile.
    pub fn model(&self) -> &HazardModel {
        &self.model
    }

    /// One member or two, each with its kind, its cause and the values of its terms. `pair` holds the
    /// values of the pair's terms, for which the member of the lower type is the first.
    ///
    /// If the hazard visibly depends on the cluster's size, a pair's margins are those of the members
    /// of pairs: see [`HazardModel::add_margin_of_pairs`].
    ///
    /// # Errors
    /// If the lists differ in length, or no cluster holds such members.
    pub fn members(
        &self,
        kinds: &[Kind],
        causes: &[usize],
        values: &[&[f64]],
        pair: &[f64],
    ) -> Result<Profile> {
        check_length("the list of each member's values", kinds.len(), values.len())?;
        let is_known = |&kind: &Kind| self.strata.iter().any(|part| part.contains_key(&vec![kind]));
        require(kinds.iter().all(is_known), "a member's kind is unknown")?;
        let types: Vec<usize> = kinds.iter().map(|kind| kind.0 as usize).collect();
        let lacking = || Error::Invalid("no cluster holds such a pair".into());
        let mut exposures = Vec::new();
        for reading in self.model.layout().readings(&types, causes).map_err(|_| lacking())? {
            let sides: Vec<Kind> = reading.axes.iter().map(|&axis| kinds[axis]).collect();
            let stratum = *self.strata[reading.terms_of].get(&sides).ok_or_else(lacking)?;
            let terms = if let [axis] = reading.axes[..] { values[axis] } else { pair };
            let is_bare = self.model.parts[reading.part].part.names.is_empty();
            let piece = Piece::new(stratum, if is_bare { Vec::new() } else { terms.to_vec() });
            exposures.push(Exposure::new(reading.part, reading.axes, vec![piece]));
        }
        Ok(Profile::new(exposures))
    }
}
