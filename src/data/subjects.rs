//! The rows of one subject, in order of time.

use super::{Groups, Outcome};
use crate::common::*;
use crate::error::check_rows;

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
        match self {
            Self::Nothing => None,
            Self::Directly(row) | Self::AfterGap(row) | Self::Overlapping(row) => {
                Some(row as usize)
            }
        }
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
    for ends in starts.windows(2) {
        let of_subject = &mut rows[ends[0] as usize..ends[1] as usize];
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

/// Refuses rows of one subject that overlap, that lie in different clusters, or that go on after a
/// failure which can happen only `once`. `follows` is by row, or empty if each row is a subject.
pub(crate) fn check_subjects(
    outcome: &Outcome,
    follows: &[Follows],
    cluster: Option<&Groups>,
    once: bool,
) -> Result<()> {
    let apart = follows.iter().map(|link| !matches!(link, Follows::Overlapping(_)));
    check_rows("a row", "clear of its subject's earlier rows", apart)?;
    if once {
        let free = follows.iter().map(|link| link.row().is_none_or(|row| !outcome.event[row]));
        check_rows("a row", "before its subject's failure", free)?;
    }
    let Some(cluster) = cluster else { return Ok(()) };
    check_length("cluster", outcome.rows(), cluster.codes.len())?;
    let same =
        |(link, &code): (&Follows, &u32)| link.row().is_none_or(|row| cluster.codes[row] == code);
    let alike = follows.iter().zip(&cluster.codes).map(same);
    check_rows("the cluster", "the same in all of a subject's rows", alike)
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
