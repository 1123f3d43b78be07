use super::states::position;
use super::{Outcome, States};
use crate::common::*;
use crate::error::check_rows;

/// The time of the first of several competing events, with its cause.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Causes {
    /// Its events are the failures of any cause.
    pub(crate) outcome: Outcome,
    /// By row: the transition of `states` that it makes. It means nothing for a censoring.
    pub(crate) codes: Vec<u32>,
    pub(crate) states: States,
}

/// An outcome with one cause, which has no name.
impl From<&Outcome> for Causes {
    fn from(outcome: &Outcome) -> Self {
        Self::single(outcome, "")
    }
}

impl Causes {
    /// The events of `outcome` are the failures of any cause. `codes` holds each failing row's
    /// position in `names`, and anything for the other rows.
    ///
    /// # Errors
    /// If there are not 1 to 100 different names, or a failure's code is not one of them.
    pub fn new(outcome: Outcome, codes: Vec<u32>, names: &[&str]) -> Result<Self> {
        check_length("the causes", outcome.rows(), codes.len())?;
        require((1..=100).contains(&names.len()), "there must be from 1 to 100 causes")?;
        let distinct = (0..names.len()).all(|k| !names[..k].contains(&names[k]));
        require(distinct, "causes need different names")?;
        let rows = codes.iter().zip(&outcome.event);
        let known = rows.map(|(&code, &fails)| !fails || (code as usize) < names.len());
        check_rows("a failure's cause", "one of the causes", known)?;
        Ok(Self { outcome, codes, states: States::competing(names) })
    }

    /// An outcome with one cause.
    pub(crate) fn single(outcome: &Outcome, name: &str) -> Self {
        let (codes, states) = (vec![0; outcome.rows()], States::competing(&[name]));
        Self { outcome: outcome.clone(), codes, states }
    }

    /// The names of the causes.
    pub fn names(&self) -> &[String] {
        &self.states.names()[1..]
    }

    /// The position of the cause with this name.
    ///
    /// # Errors
    /// If there is none.
    pub fn index(&self, name: &str) -> Result<usize> {
        position("cause", self.names(), name)
    }

    /// Failure of one cause, which the other causes censor.
    ///
    /// # Errors
    /// If there is no cause at that position.
    pub fn of(&self, cause: usize) -> Result<Outcome> {
        require(cause < self.names().len(), "there is no such cause")?;
        let mut outcome = self.outcome.clone();
        let rows = outcome.event.iter_mut().zip(&self.codes);
        rows.for_each(|(fails, &code)| *fails &= code as usize == cause);
        Ok(outcome)
    }
}
