use ndarray::Array1;

use super::joint::check_varying_used;
use crate::data::{Column, Covariates, Groups, Outcome, check_weights, pairs_within};
use crate::error::{check_length, require};
use crate::hazards::{Exposure, Hazard, HazardModel, Options, Piece, Profile, Varying};
use crate::{Error, Result};

/// The models (16) and (17) of Prentice and Zhao, for data with one row for each member.
///
/// Members of one type share a baseline hazard, and so do pairs of the same two types. The parts
/// are named `"single"` and `"double"`. Coefficients by type are products of a covariate with the
/// type's indicator.
#[derive(Clone)]
pub struct PairwiseCox<'a> {
    outcome: &'a Outcome,
    covariates: Covariates<'a>,
    cluster: Groups,
    types: Groups,
    strata: Option<Groups>,
    weights: Option<Column<'a>>,
    pairs: [Vec<u32>; 2],
    pair_covariates: Option<Covariates<'a>>,
    varying: Vec<Varying<'a>>,
}

/// A member's type and stratum.
pub type Kind = (u32, u32);

/// The result of [`PairwiseCox::fit`].
#[derive(Debug, Clone)]
pub struct PairwiseFit {
    model: HazardModel,
    /// The kinds behind each stratum of the two parts, ascending.
    singles: Vec<Kind>,
    doubles: Vec<[Kind; 2]>,
    /// The part that gives a pair's margins, for the pairs of types whose members' own does not.
    margins: Vec<([u32; 2], usize)>,
}

fn strata_of<T: Ord + Sync>(mut labels: Vec<T>) -> (Groups, Vec<T>) {
    let groups = Groups::new(&labels);
    labels.sort_unstable();
    labels.dedup();
    (groups, labels)
}

impl<'a> PairwiseCox<'a> {
    /// With `None`, all members are of one type.
    pub fn new(
        outcome: &'a Outcome,
        covariates: Covariates<'a>,
        cluster: Groups,
        types: Option<Groups>,
    ) -> Result<Self> {
        check_length("cluster", outcome.rows(), cluster.codes.len())?;
        covariates.check(outcome.rows())?;
        let types = Groups::or_single(types, "types", outcome.rows())?;
        let pairs = pairs_within(&cluster, Some(&types))?;
        let (strata, pair_covariates, varying) = (None, None, Vec::new());
        Ok(Self {
            outcome,
            covariates,
            cluster,
            types,
            strata,
            weights: None,
            pairs,
            pair_covariates,
            varying,
        })
    }

    /// The rows of the first and of the second member of each pair.
    pub fn pairs(&self) -> &[Vec<u32>; 2] {
        &self.pairs
    }

    /// Covariates for each of [`Self::pairs`], in place of the mean of the two members' own.
    #[must_use]
    pub fn pair_covariates(self, covariates: Covariates<'a>) -> Self {
        Self { pair_covariates: Some(covariates), ..self }
    }

    /// Divides the members of each type further. A pair's stratum is that of both its members.
    #[must_use]
    pub fn strata(self, strata: Groups) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// Each member's sampling weight, which must be that of its whole cluster.
    #[must_use]
    pub fn weights(self, weights: impl Into<Column<'a>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// Adds a term with a column by member. A pair takes the mean of its two members' values.
    #[must_use]
    pub fn varying(mut self, term: Varying<'a>) -> Self {
        self.varying.push(term);
        self
    }

    fn mean(&self, column: &Column) -> Column<'a> {
        let both = self.pairs[0].iter().zip(&self.pairs[1]);
        both.map(|(&a, &b)| column[a as usize].midpoint(column[b as usize]))
            .collect::<Array1<_>>()
            .into()
    }

    /// Solves (18) and (19), with a sandwich over clusters.
    pub fn fit(&self) -> Result<PairwiseFit> {
        let rows = self.outcome.rows();
        let strata = Groups::or_single(self.strata.clone(), "strata", rows)?;
        let kind = |row: usize| (self.types.codes[row], strata.codes[row]);
        let (single_strata, singles) = strata_of((0..rows).map(kind).collect());
        let kinds = |k: usize| self.pairs.each_ref().map(|side| kind(side[k] as usize));
        let (double_strata, doubles) = strata_of((0..self.pairs[0].len()).map(kinds).collect());
        let mut single = Options::new().strata(single_strata).cluster(self.cluster.clone());
        let mut double =
            Options::new().strata(double_strata).cluster(self.cluster.take(&self.pairs[0]));
        if let Some(weights) = &self.weights {
            check_weights(Some(weights.view()), rows)?;
            let mut both = self.pairs[0].iter().zip(&self.pairs[1]);
            let alike = both.all(|(&a, &b)| weights[a as usize] == weights[b as usize]);
            require(alike, "the members of a cluster must have the same weight")?;
            (single, double) =
                (single.weights(weights.clone()), double.weights(self.mean(weights)));
        }
        for term in &self.varying {
            check_length("a varying term's column", rows, term.column.len())?;
            if term.applies_to("single", 1) {
                single = single.varying(term.clone());
            } else if term.applies_to("double", 2) {
                double =
                    double.varying(Varying { column: self.mean(&term.column), ..term.clone() });
            }
        }
        let pair_covariates = self.pair_covariates.clone().unwrap_or_else(|| Covariates {
            names: self.covariates.names.clone(),
            columns: self.covariates.columns.iter().map(|column| self.mean(column)).collect(),
            ..Covariates::none()
        });
        let [first, second] = self.pairs.each_ref().map(|side| self.outcome.take(side));
        let hazards = vec![
            Hazard::new("single", &[self.outcome], self.covariates.clone(), single),
            Hazard::new("double", &[&first, &second], pair_covariates, double),
        ];
        check_varying_used(&self.varying, &hazards)?;
        let mut model = HazardModel::fit(hazards)?;
        let mut present: Vec<[u32; 2]> = doubles.iter().map(|own| own.map(|kind| kind.0)).collect();
        present.sort_unstable();
        present.dedup();
        let mut margins = Vec::new();
        // With delayed entry, a partner may be missing because it failed earlier.
        for types in present.into_iter().filter(|_| self.outcome.entry.is_none()) {
            let partners = self.partners(types);
            if model.size_trend(0, partners.view())?.abs() > 3.0 {
                margins.push((types, model.add_margin_of_pairs(0, partners.view())?));
            }
        }
        Ok(PairwiseFit { model, singles, doubles, margins })
    }

    /// By member: its partners in the pairs of two types. A member of another type counts once.
    fn partners(&self, types: [u32; 2]) -> Array1<f64> {
        let type_of = |row: u32| self.types.codes[row as usize];
        let mut partners: Array1<f64> =
            self.types.codes.iter().map(|own| f64::from(!types.contains(own))).collect();
        for (&a, &b) in self.pairs[0].iter().zip(&self.pairs[1]) {
            if [type_of(a), type_of(b)] == types {
                partners[a as usize] += 1.0;
                partners[b as usize] += f64::from(types[0] != types[1]);
            }
        }
        partners
    }
}

impl PairwiseFit {
    /// The coefficients, and all that can be read at a profile.
    pub fn model(&self) -> &HazardModel {
        &self.model
    }

    /// A pair of members, each with its kind and the values of its terms. `pair` holds the values
    /// of the pair's terms, for which the member of the lower type is the first.
    ///
    /// If the hazard visibly depends on the cluster's size, the margins are those of the members of
    /// pairs: see [`HazardModel::add_margin_of_pairs`].
    pub fn profile(&self, members: [(Kind, &[f64]); 2], pair: &[f64]) -> Result<Profile> {
        require(members.iter().all(|m| self.singles.contains(&m.0)), "a member's kind is unknown")?;
        let axes = if members[0].0.0 <= members[1].0.0 { [0, 1] } else { [1, 0] };
        let stratum = self.doubles.binary_search(&axes.map(|axis| members[axis].0));
        let stratum = stratum.map_err(|_| Error::Invalid("no cluster holds such a pair".into()))?;
        let types = axes.map(|axis| members[axis].0.0);
        let margin = self.margins.iter().find(|own| own.0 == types).map_or(0, |own| own.1);
        let single = |axis: usize| {
            let (kind, values) = members[axis];
            let piece = Piece::new(self.singles.partition_point(|&k| k < kind), values.to_vec());
            Exposure::new(margin, vec![axis], vec![piece])
        };
        let double = Exposure::new(1, axes.to_vec(), vec![Piece::new(stratum, pair.to_vec())]);
        Ok(Profile::new(vec![single(0), single(1), double]))
    }
}
