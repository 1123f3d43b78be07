//! The rows of one subject, in order of time.

use super::{Groups, Outcome};
use crate::common::*;
use crate::error::check_rows;
use crate::numeric::runs;

/// How a row follows the one before it of the same subject, whose position it holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Follows {
    /// It is the subject's first row, or it lacks the outcome.
    Nothing,
    /// It starts where that row stops.
    Directly(u32),
    /// It starts later.
    AfterGap(u32),
    /// It starts earlier, which no history can do.
    Overlapping(u32),
}

impl Follows {
    /// The subject's row before this one.
    pub fn row(self) -> Option<usize> {
        use Follows::{AfterGap, Directly, Overlapping};
        let (Directly(row) | AfterGap(row) | Overlapping(row)) = self else { return None };
        Some(row as usize)
    }
}

/// For each row, how it follows the earlier rows of its subject.
///
/// # Errors
/// If `subject` is not by row of `outcome`.
pub fn succession(outcome: &Outcome, subject: &Groups) -> Result<Vec<Follows>> {
    check_length("subject", outcome.rows(), subject.codes.len())?;
    let (mut rows, starts) = subject.members();
    let mut follows = vec![Follows::Nothing; outcome.rows()];
    let span = |row: u32| outcome.span(row as usize);
    for run in runs(&starts) {
        let of_subject = &mut rows[run];
        of_subject.sort_by_key(|&row| (span(row).start, span(row).end));
        for pair in of_subject.windows(2).filter(|pair| span(pair[0]).end > 0) {
            follows[pair[1] as usize] = match span(pair[1]).start.cmp(&span(pair[0]).end) {
                std::cmp::Ordering::Equal => Follows::Directly(pair[0]),
                std::cmp::Ordering::Greater => Follows::AfterGap(pair[0]),
                std::cmp::Ordering::Less => Follows::Overlapping(pair[0]),
            };
        }
    }
    Ok(follows)
}

/// Refuses subjects that are not followed from the origin without a gap, as known censoring times
/// need: nobody knows who would have entered.
pub(crate) fn check_unbroken(outcome: &Outcome, subject: Option<&Groups>) -> Result<()> {
    let subject = Groups::or_separate(subject.cloned(), "subject", outcome.rows())?;
    let follows = succession(outcome, &subject)?;
    let seen = |(row, link): (usize, &Follows)| {
        outcome.span(row).start == 0 || matches!(link, Follows::Directly(_))
    };
    let requirement = "from the origin and without a gap, if censoring times are given";
    check_rows("the follow-up", requirement, follows.iter().enumerate().map(seen))
}
