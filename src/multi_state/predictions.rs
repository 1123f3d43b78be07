//! The chances of some states under a model of each transition.

use super::{MultiStateFit, StateCurves, StateQuery};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Behind, Family, Nature, Quantity, Scope, Source, Unseen};
use crate::data::{Covariates, Groups, Lattice};
use crate::hazards::{Profile, ProfileTable, Standardization, Surfaces};
use crate::influence::Mode;
use crate::notices::Notice;
use crate::numeric::distinct;
use crate::states::{Target, Wiring};

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Hazards {
    Profiles(Surfaces),
    Means(Standardization),
}

/// Some strata, each with its share.
type Mixture = Vec<(usize, f64)>;

/// A [`MultiStateFit`] at some profiles or averaged over some rows, as a [`Source`] of
/// [`Quantity::Probability`] and [`Quantity::TimeInState`].
///
/// Unless a state is given, each curve begins from the states of all who are under observation in
/// its stratum, whatever their covariates.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StatePredictions {
    fit: MultiStateFit,
    hazards: Hazards,
    /// The strata that are visited, ascending, and the curves that they have without covariates.
    strata: Vec<usize>,
    plain: StateCurves,
    /// Each curve's position among some mixtures of those strata.
    kinds: Vec<u32>,
    mixtures: Vec<Mixture>,
}

impl MultiStateFit {
    /// The chance of some states at some covariate values. Read it with
    /// [`Curves`](crate::curves::Curves).
    ///
    /// # Errors
    /// As [`Self::predictions`], which is for a model with strata.
    pub fn at(&self, values: &[(&str, f64)], query: &StateQuery) -> Result<StatePredictions> {
        self.require_one_stratum()?;
        self.predictions(&self.profile(0, values)?, query)
    }

    /// The same for a table of profiles, which may be a whole cohort.
    ///
    /// # Errors
    /// If the profiles do not suit the model, or the query is not [of](StateQuery::of) some of its
    /// states.
    pub fn predictions(
        &self,
        profiles: &ProfileTable,
        query: &StateQuery,
    ) -> Result<StatePredictions> {
        let table = self.by_transition(profiles, None)?;
        let mixtures = table.examples.iter().map(|kind| vec![(kind.stratum(), 1.0)]).collect();
        let kinds = table.kinds.codes.clone();
        let hazards = Hazards::Profiles(Surfaces::of_table(Arc::clone(self.model()), table)?);
        StatePredictions::new(self, hazards, query, kinds, mixtures)
    }

    /// The same along some covariate paths.
    ///
    /// # Errors
    /// As [`Self::predictions`], and if a path changes its stratum.
    pub fn predictions_along(
        &self,
        paths: &[Profile],
        query: &StateQuery,
    ) -> Result<StatePredictions> {
        let paths = self.paths_by_transition(paths, None)?;
        let stays =
            |path: &Profile| path.top().pieces.iter().all(|piece| piece.stratum == path.stratum());
        require(paths.iter().all(stays), "a path through states stays in one stratum")?;
        let mixtures = paths.iter().map(|path| vec![(path.stratum(), 1.0)]).collect();
        let kinds = (0..paths.len() as u32).collect();
        let hazards = Hazards::Profiles(Surfaces::new(Arc::clone(self.model()), paths)?);
        StatePredictions::new(self, hazards, query, kinds, mixtures)
    }

    /// The mean chance over some `rows`, had all of them the values of each setting. The errors
    /// allow for the fit alone.
    ///
    /// # Errors
    /// As [`HazardModel::standardized`](crate::hazards::HazardModel::standardized).
    pub fn standardized(
        &self,
        rows: &Covariates,
        settings: &[&[(&str, f64)]],
        query: &StateQuery,
    ) -> Result<StatePredictions> {
        let parts = Vec::from_iter((0..self.parts.len()).map(|k| (k, vec![0], self.terms(k))));
        self.means(&self.tables(&parts, rows, settings)?, None, None, query)
    }

    /// The same for any settings, with the arguments of [`Standardization`].
    ///
    /// # Errors
    /// As [`Self::predictions`], and as that type's methods.
    pub fn means(
        &self,
        settings: &[ProfileTable],
        weights: Option<Vec<f64>>,
        cluster: Option<Groups>,
        query: &StateQuery,
    ) -> Result<StatePredictions> {
        let tables = settings
            .iter()
            .map(|each| self.by_transition(each, None))
            .collect::<Result<Vec<_>>>()?;
        let means = Standardization::new(Arc::clone(self.model()), tables.clone())?;
        let means = weights.clone().into_iter().try_fold(means, Standardization::weights)?;
        let means = cluster.into_iter().try_fold(means, Standardization::sampled)?;
        let mixture = |table: &ProfileTable| {
            let mut shares =
                Vec::from_iter(table.examples.iter().map(|kind| (kind.stratum(), 0.0)));
            for (row, &kind) in table.kinds.codes.iter().enumerate() {
                shares[kind as usize].1 += weights.as_ref().map_or(1.0, |all| all[row]);
            }
            shares
        };
        let (kinds, mixtures) =
            ((0..tables.len() as u32).collect(), tables.iter().map(mixture).collect());
        StatePredictions::new(self, Hazards::Means(means), query, kinds, mixtures)
    }
}

impl StatePredictions {
    fn new(
        fit: &MultiStateFit,
        hazards: Hazards,
        query: &StateQuery,
        kinds: Vec<u32>,
        mut mixtures: Vec<Mixture>,
    ) -> Result<Self> {
        let strata = distinct(mixtures.iter().flatten().map(|each| each.0).collect());
        for mixture in &mut mixtures {
            let total: f64 = mixture.iter().map(|each| each.1).sum();
            let place = |stratum| strata.partition_point(|&other| other < stratum);
            mixture.iter_mut().for_each(|each| *each = (place(each.0), each.1 / total));
        }
        let plain = StateCurves::new(fit.table()?, strata.clone(), query)?;
        require(plain.question.targets.len() == 1, "name the states whose chance is predicted")?;
        Ok(Self { fit: fit.clone(), hazards, strata, plain, kinds, mixtures })
    }

    fn inner(&self) -> &dyn Source {
        match &self.hazards {
            Hazards::Profiles(source) => source,
            Hazards::Means(source) => source,
        }
    }

    /// Some values for each curve, from as many for each stratum. `merge` takes those of a mixture,
    /// with their shares.
    fn mixed<T: Copy>(
        &self,
        values: &[T],
        merge: impl Fn(&mut dyn Iterator<Item = (T, f64)>) -> T,
    ) -> Vec<T> {
        let width = values.len() / self.strata.len();
        let at = |mixture: &Mixture, k: usize| {
            merge(&mut mixture.iter().map(|&(j, share)| (values[j * width + k], share)))
        };
        let each = Vec::from_iter(
            self.mixtures.iter().map(|own| Vec::from_iter((0..width).map(|k| at(own, k)))),
        );
        self.kinds.iter().flat_map(|&kind| &each[kind as usize]).copied().collect()
    }
}

impl Source for StatePredictions {
    fn surfaces(&self) -> usize {
        self.kinds.len()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.plain.clusters()
    }

    /// A mean has the count of the stratum with the fewest.
    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.surfaces())?;
        Ok(self
            .mixed(&self.plain.rows_at_risk(at)?, |all| all.map(|each| each.0).min().unwrap_or(0)))
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        self.plain.thin_stretches(start)
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        Ok(self.mixed(&self.plain.stratum_clusters(most)?, |all| {
            all.map(|each| each.0).max().unwrap_or(0)
        }))
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        self.inner().failure_times(surface)
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let widest =
            |all: (f64, f64), (span, _): ((f64, f64), f64)| (all.0.min(span.0), all.1.max(span.1));
        Ok(self.mixed(&self.plain.follow_up()?, |all| all.fold((f64::NAN, f64::NAN), widest)))
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        Ok(self.mixed(&self.plain.failures(at, chosen)?, |all| all.map(|each| each.0).sum()))
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let each = self.plain.unseen(scope, at)?;
        Ok(Unseen {
            shares: self.mixed(&each.shares, |all| all.map(|(x, share)| x * share).sum()),
            ..each
        })
    }

    fn doubts(&self, scope: &Scope) -> Result<Vec<Notice>> {
        let remedy = "multi_state with landmark=True";
        let markov = self.plain.markov_notice(scope, &|| self.fit.memory(), remedy)?;
        Ok(self.plain.thin_notices(scope)?.into_iter().chain(markov).collect())
    }

    fn nature(&self) -> Nature {
        let Nature { is_mean, behind, .. } = self.inner().nature();
        let behind = if is_mean { Behind::Model } else { behind };
        Nature { takes_start: true, is_mean, behind, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        if scope.quantity != Quantity::Probability {
            return Err(scope.quantity.lacking());
        }
        let (plain, clusters) = (&self.plain, mode.weights(self.clusters())?);
        let (start, origin) = plain.start(scope)?;
        let first = plain.chosen().map(|group| plain.first(group, start, &clusters));
        let target = Target::of(plain.states(), &plain.question.targets[0]);
        let wiring = Wiring {
            target,
            first: self.strata.iter().copied().zip(first).collect(),
            start: origin,
        };
        self.inner().fit(mode, &Scope { start, wiring: Some(Arc::new(wiring)), ..scope.clone() })
    }
}
