//! How the subjects of a life table leave it.

use super::Rows;
use crate::assumptions::rows_look_cut;
use crate::common::*;
use crate::data::Event;

/// The times at which one group's subjects fail and are censored, ascending and with repeats.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Exits {
    /// Those of the chosen cause, or of any; for recurrences, those of the recurrences.
    pub failures: Vec<f64>,
    /// A row from which its subject goes straight on in the same group is not censored.
    pub censorings: Vec<f64>,
}

impl Rows {
    pub(super) fn exits(&self, event: Event) -> Exits {
        let outcome = &self.sets.outcomes[0];
        let cut = || rows_look_cut(outcome, Some(&self.cluster)).is_ok_and(|cut| cut);
        let owner = self.subject.as_ref().or_else(|| cut().then_some(&self.cluster));
        let mut starts = HashMap::<_, u32>::new();
        for (row, &who) in owner.iter().flat_map(|ids| ids.codes.iter().enumerate()) {
            *starts.entry((who, outcome.span(row).start)).or_default() +=
                u32::from(!outcome.is_repeat(row));
        }
        let mut goes_on = |row: usize| {
            let waiting =
                owner.and_then(|ids| starts.get_mut(&(ids.codes[row], outcome.exit[row])));
            waiting.filter(|count| **count > 0).map(|count| *count -= 1).is_some()
        };
        let rising = (0..outcome.rows()).rev();
        let censored = rising.clone().filter(|&row| {
            !self.has(row, Event::Leaving) && !outcome.is_repeat(row) && !goes_on(row)
        });
        let failed = rising.filter(|&row| self.has(row, event));
        let time = |row| outcome.time(row);
        Exits { failures: failed.map(time).collect(), censorings: censored.map(time).collect() }
    }
}
