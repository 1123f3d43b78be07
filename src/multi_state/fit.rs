//! A fitted model of each transition, and its profiles.

use std::ops::Deref;

use super::histories::Histories;
use super::markov::{self, Memory};
use super::{MoveCounts, StateTable};
use crate::common::*;
use crate::data::States;
use crate::hazards::{Exposure, ExposureColumns, HazardModel, Profile, ProfileTable, Surfaces};

/// Where a transition stands in the model.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Slot {
    pub(super) part: usize,
    /// Its position in a pool.
    pub(super) place: usize,
}

/// The result of [`MultiStateCox`](super::MultiStateCox). It dereferences to its [`HazardModel`], and
/// its clones share their data.
///
/// A profile for it has an exposure to each part that is read, which holds the values of that
/// part's own terms. Those of a pool's baselines are filled in.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MultiStateFit {
    model: Arc<HazardModel>,
    histories: Arc<Histories>,
    /// By transition.
    slots: Vec<Slot>,
    #[serde(skip)]
    table: Arc<OnceLock<Arc<StateTable>>>,
}

impl Deref for MultiStateFit {
    type Target = HazardModel;

    fn deref(&self) -> &HazardModel {
        &self.model
    }
}

impl MultiStateFit {
    pub(super) fn new(model: HazardModel, histories: Arc<Histories>, slots: Vec<Slot>) -> Self {
        Self { model: Arc::new(model), histories, slots, table: Arc::default() }
    }

    /// The model of the hazards.
    pub fn model(&self) -> &Arc<HazardModel> {
        &self.model
    }

    /// The states, and the transitions that were seen.
    pub fn states(&self) -> &States {
        &self.histories.states
    }

    /// What the subjects were seen to do.
    pub fn counts(&self) -> MoveCounts {
        let histories = &self.histories;
        let counts = |&row: &u32| {
            histories.weight(row as usize) > 0.0 && histories.moves.outcome.exit[row as usize] > 0
        };
        histories.count(&Vec::from_iter((0..histories.moves.held.len() as u32).filter(counts)))
    }

    /// The estimate without covariates in each stratum, which tells where the data hold an answer.
    pub(super) fn table(&self) -> Result<Arc<StateTable>> {
        if let Some(known) = self.table.get() {
            return Ok(Arc::clone(known));
        }
        let table = StateTable::new(&self.histories, None, &|_| true)?;
        Ok(Arc::clone(self.table.get_or_init(|| Arc::new(table))))
    }

    /// The part whose hazard most clearly depends on when its state was entered, beyond its terms.
    pub(super) fn memory(&self) -> Result<Option<Memory>> {
        let Histories { moves, states, subject, memory, .. } = &*self.histories;
        if let Some(known) = memory.get() {
            return Ok(known.clone());
        }
        let arrivals = markov::arrivals(moves, states, subject.as_ref())?;
        let found = Memory::clearest(self.model.parts.iter().in_parallel(|fitted| {
            let (part, likelihood) = (&fitted.part, fitted.likelihood()?);
            let z = markov::score(
                &part.sets,
                [&part.weights.values, &likelihood.risk],
                &part.cluster,
                &arrivals,
            );
            Ok(Memory { name: part.name.clone(), z })
        })?)?;
        Ok(memory.get_or_init(|| found).clone())
    }

    /// The names of a part's own terms.
    pub(super) fn terms(&self, part: usize) -> &[String] {
        &self.model.parts[part].part.names[self.model.findings.intercepts[part]..]
    }

    /// A transition's values, from those of its part. A part that lost its terms takes none.
    fn filled<T: Clone>(&self, slot: Slot, values: &[T], indicator: impl Fn(f64) -> T) -> Vec<T> {
        let pooled = (1..=self.model.findings.intercepts[slot.part])
            .map(|k| indicator(f64::from(k == slot.place)));
        pooled.chain(values.iter().filter(|_| !self.terms(slot.part).is_empty()).cloned()).collect()
    }

    /// The transition with this name, or else all.
    fn slots(&self, transition: Option<&str>) -> Result<&[Slot]> {
        let only = transition.map(|name| self.states().transition(name)).transpose()?;
        Ok(only.map_or(&self.slots, |k| &self.slots[k..=k]))
    }

    /// With an exposure for each transition, or for one.
    pub(super) fn by_transition(
        &self,
        table: &ProfileTable,
        only: Option<&str>,
    ) -> Result<ProfileTable> {
        let constants = OnceLock::new();
        let constant = |value: f64| {
            let both =
                constants.get_or_init(|| [0.0, 1.0].map(|x| Arc::new(vec![x; table.rows()])));
            Arc::clone(&both[value as usize])
        };
        let exposure = |&slot: &Slot| -> Result<ExposureColumns> {
            let mut own = table
                .exposures
                .iter()
                .find(|each| each.part == slot.part)
                .ok_or_else(lacking)?
                .clone();
            own.values = self.filled(slot, &own.values, constant);
            Ok(own)
        };
        ProfileTable::new(
            table.rows(),
            self.slots(only)?.iter().map(exposure).collect::<Result<_>>()?,
        )
    }

    /// The same for covariates that may change with time.
    pub(super) fn paths_by_transition(
        &self,
        profiles: &[Profile],
        only: Option<&str>,
    ) -> Result<Vec<Profile>> {
        let exposure = |profile: &Profile, slot: Slot| -> Result<Exposure> {
            let mut own = profile
                .exposures
                .iter()
                .find(|each| each.part == slot.part)
                .ok_or_else(lacking)?
                .clone();
            own.pieces
                .iter_mut()
                .for_each(|piece| piece.values = self.filled(slot, &piece.values, |x| x));
            Ok(own)
        };
        let slots = self.slots(only)?;
        let each =
            |profile| slots.iter().map(|&slot| exposure(profile, slot)).collect::<Result<_>>();
        profiles.iter().map(|profile| each(profile).map(Profile::new)).collect()
    }

    /// One profile in a stratum, from `values` that name at least the terms of all parts.
    ///
    /// # Errors
    /// If a term has no value.
    pub fn profile(&self, stratum: u32, values: &[(&str, f64)]) -> Result<ProfileTable> {
        let exposure = |part| {
            Ok(ExposureColumns::of_values(part, self.terms(part), values)?.strata(vec![stratum]))
        };
        ProfileTable::new(1, (0..self.model.parts.len()).map(exposure).collect::<Result<_>>()?)
    }

    /// Some profiles' cumulative hazards of a transition such as `"well->ill"`.
    ///
    /// # Errors
    /// If there is no such transition, or the profiles do not suit its part.
    pub fn transition(&self, name: &str, profiles: &ProfileTable) -> Result<Surfaces> {
        Surfaces::of_table(Arc::clone(&self.model), self.by_transition(profiles, Some(name))?)
    }

    /// The same along some covariate paths.
    ///
    /// # Errors
    /// As [`Self::transition`].
    pub fn transition_along(&self, name: &str, paths: &[Profile]) -> Result<Surfaces> {
        Surfaces::new(Arc::clone(&self.model), self.paths_by_transition(paths, Some(name))?)
    }
}

fn lacking() -> Error {
    Error::Invalid("a profile needs an exposure to each part that is read".into())
}
