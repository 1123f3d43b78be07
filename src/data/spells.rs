//! A subject's rows joined into longer ones.

use std::iter::successors;

use super::{Follows, Groups, Outcome};

/// Each run of a subject's rows with no gap, as one row that ends as its last does.
pub(crate) struct Spells {
    /// The last row of each.
    pub(crate) last: Vec<u32>,
    pub(crate) outcome: Outcome,
}

impl Spells {
    /// `follows` is by row of `outcome`, or empty if each row is a subject.
    pub(crate) fn new(outcome: &Outcome, follows: &[Follows]) -> Self {
        let before = |row: usize| match follows.get(row) {
            Some(&Follows::Directly(earlier)) => Some(earlier as usize),
            _ => None,
        };
        let mut is_last = vec![true; outcome.rows()];
        (0..follows.len()).filter_map(before).for_each(|row| is_last[row] = false);
        let last = Vec::from_iter((0..outcome.rows() as u32).filter(|&row| is_last[row as usize]));
        let first = |&row: &u32| successors(Some(row as usize), |&row| before(row)).last();
        let entries = last.iter().filter_map(first).map(|row| outcome.span(row).start).collect();
        Self { outcome: outcome.take(&last).entering_at(entries), last }
    }
}

impl Outcome {
    fn entering_at(mut self, entries: Vec<u32>) -> Self {
        self.entry = entries.iter().any(|&entry| entry > 0).then_some(entries);
        self
    }

    /// One row for each subject, from its first entry to its last exit, where any failure is put.
    pub(crate) fn by_subject(&self, subject: &Groups) -> Self {
        let mut whole = self.take(&vec![0; subject.count()]);
        let mut entries = vec![u32::MAX; subject.count()];
        whole.exit.fill(0);
        whole.event.fill(false);
        for (row, &who) in subject.codes.iter().enumerate().filter(|&(row, _)| self.exit[row] > 0) {
            let (who, span) = (who as usize, self.span(row));
            entries[who] = entries[who].min(span.start);
            whole.exit[who] = whole.exit[who].max(span.end);
            whole.event[who] |= self.event[row];
        }
        entries.iter_mut().filter(|entry| **entry == u32::MAX).for_each(|entry| *entry = 0);
        whole.entering_at(entries)
    }
}

impl Groups {
    /// The group of each subject, from groups by row that hold whole subjects.
    pub(crate) fn by_subject(&self, subject: &Self) -> Self {
        self.take(&subject.some_rows())
    }

    /// One row of each group. An empty group gets the first row of all.
    pub(crate) fn some_rows(&self) -> Vec<u32> {
        let mut rows = vec![0; self.count()];
        (0..self.codes.len()).rev().for_each(|row| rows[self.codes[row] as usize] = row as u32);
        rows
    }

    /// The number of rows in each group.
    pub(crate) fn sizes(&self) -> Vec<f64> {
        let mut sizes = vec![0.0; self.count()];
        self.codes.iter().for_each(|&code| sizes[code as usize] += 1.0);
        sizes
    }
}
