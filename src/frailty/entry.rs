//! Which late rows are people who enter, and which carry on from an earlier row.

use rayon::prelude::*;

use crate::common::*;
use crate::data::{Groups, Outcome};

/// The rows that start after the origin, sorted into those two kinds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LateRows {
    /// By row: whether it is a late entry.
    pub entering: Vec<bool>,
    /// The number that carry on from another row.
    pub continuing: usize,
    /// Without subjects: whether so many late rows start where another stops, and so many would by
    /// chance, that the two kinds cannot be told apart. All then count as entries.
    pub doubtful: bool,
}

/// The late rows that start where a row of the group `partner(their own)` stops, one to one.
fn matched(outcome: &Outcome, groups: &Groups, partner: &dyn Fn(u32) -> u32) -> Vec<u32> {
    let moment = |group: u32, place: u32| u64::from(group) << 32 | u64::from(place);
    // Each mark is a moment, with zero for a stop, and for a start its row counted from one.
    let mut marks: Vec<(u64, u32)> = Vec::new();
    for (row, &group) in groups.codes.iter().enumerate().filter(|&(k, _)| outcome.exit[k] > 0) {
        let span = outcome.span(row);
        marks.push((moment(group, span.end), 0));
        marks
            .extend((span.start > 0).then(|| (moment(partner(group), span.start), row as u32 + 1)));
    }
    marks.par_sort_unstable();
    let mut rows = Vec::new();
    for tied in marks.chunk_by(|a, b| a.0 == b.0) {
        let stops = tied.partition_point(|mark| mark.1 == 0);
        rows.extend(tied[stops..].iter().take(stops).map(|mark| mark.1 - 1));
    }
    rows
}

/// With `subject`, a late entry is a subject's first row, if that starts after the origin.
///
/// Without, a row carries on if it starts where another of its cluster stops. That is believed only
/// if it holds for every late row, or far more often than with the rows of the next cluster.
///
/// # Errors
/// If the subjects, or without them the clusters, are not by row of `outcome`.
pub fn late_rows(
    outcome: &Outcome,
    cluster: &Groups,
    subject: Option<&Groups>,
) -> Result<LateRows> {
    let (rows, groups) = (outcome.rows(), subject.unwrap_or(cluster));
    check_length("the list of clusters or subjects", rows, groups.codes.len())?;
    let mut entering: Vec<bool> = (0..rows).map(|row| outcome.span(row).start > 0).collect();
    let count = |flags: &[bool]| flags.iter().filter(|&&late| late).count();
    let (late, mut doubtful) = (count(&entering), false);
    if subject.is_some() {
        let mut first = vec![u32::MAX; groups.count()];
        let seen = (0..rows).filter(|&row| outcome.exit[row] > 0);
        let starts = seen.map(|row| (row, groups.codes[row] as usize, outcome.span(row).start));
        starts.clone().for_each(|(_, k, start)| first[k] = first[k].min(start));
        starts.for_each(|(row, k, start)| entering[row] &= start == first[k]);
    } else if late > 0 {
        let found = matched(outcome, cluster, &|group| group);
        let chance =
            matched(outcome, cluster, &|group| (group + 1) % cluster.count() as u32).len() as f64;
        if found.len() == late || found.len() as f64 > 2.0 * chance + 3.0 * (chance + 1.0).sqrt() {
            found.into_iter().for_each(|row| entering[row as usize] = false);
        } else {
            doubtful = 4 * found.len() > late;
        }
    }
    Ok(LateRows { continuing: late - count(&entering), entering, doubtful })
}
