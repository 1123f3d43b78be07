//! What belongs to a subject as a whole: its cluster, its weight and its death.

use super::History;
use crate::assumptions::Units;
use crate::common::*;
use crate::error::check_rows;
use crate::hazards::Options;

impl History {
    /// Refuses values by row that differ between a subject's observed rows.
    pub(crate) fn check_constant(
        &self,
        what: &str,
        requirement: &str,
        value: impl Fn(usize) -> f64,
    ) -> Result<()> {
        let mut first = vec![f64::NAN; self.subject.count()];
        let observed = |&row: &usize| self.outcome.exit[row] > 0;
        let rows = 0..self.outcome.rows();
        let backwards = rows.clone().rev().filter(observed);
        backwards.for_each(|row| first[self.subject.codes[row] as usize] = value(row));
        let alike = |row| !observed(&row) || first[self.subject.codes[row] as usize] == value(row);
        check_rows(what, requirement, rows.map(alike))
    }

    /// Reads the clusters of some options, each of which must hold whole subjects.
    pub(crate) fn settle(&self, options: &mut Options) -> Result<Arc<Units>> {
        options.subject = Some(self.subject.clone());
        options.settle(&self.outcome, false)
    }

    /// By row, whether its subject is at risk in it and dies at its end. `flags` may mark any of the
    /// rows that end at the subject's last time.
    ///
    /// # Errors
    /// If it marks another row.
    pub fn deaths(&self, flags: ArrayView1<bool>) -> Result<Vec<bool>> {
        let (outcome, codes) = (&self.outcome, &self.subject.codes);
        check_length("death", outcome.rows(), flags.len())?;
        let mut ends = vec![(0, false); self.subject.count()];
        for (row, &exit) in outcome.exit.iter().enumerate() {
            let end = &mut ends[codes[row] as usize];
            *end = (end.0.max(exit), end.1 || flags[row]);
        }
        let end = |row: usize| ends[codes[row] as usize];
        let last = |row: usize| outcome.exit[row] > 0 && outcome.exit[row] == end(row).0;
        let rows = || 0..outcome.rows();
        check_rows("a death", "in its subject's last row", rows().map(|k| !flags[k] || last(k)))?;
        Ok(rows().map(|row| end(row).1 && last(row) && !outcome.is_repeat(row)).collect())
    }
}

/// The requirement on whatever a model of the time after death reads.
pub(crate) const AFTER_DEATH: &str = "constant within each subject, as it has no value after death";
