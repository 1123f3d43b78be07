//! The rows of a double or triple failure part, as positions in other tables.

use super::{Groups, check_groups};
use crate::common::*;
use crate::error::check_size;
use crate::numeric::{between, runs};

/// The pairs of members of each cluster, section 5.2 of Prentice and Zhao, as the rows of the
/// first members and of the second.
///
/// The member of the lower type comes first. A pair of one type has no natural order, so it is
/// listed in both.
///
/// # Errors
/// If `types` is not by the same rows, or there are no pairs or too many.
pub fn pairs_within(cluster: &Groups, types: Option<&Groups>) -> Result<[Vec<u32>; 2]> {
    check_groups("types", cluster.codes.len(), types)?;
    let type_of = |row: &u32| types.map_or(0, |types| types.codes[*row as usize]);
    let (mut members, starts) = cluster.members();
    let mut count = 0.0;
    for span in runs(&starts) {
        members[span.clone()].sort_by_key(type_of);
        let mut later = span.len();
        for alike in members[span].chunk_by(|a, b| type_of(a) == type_of(b)) {
            count += alike.len() as f64 * (later - 1) as f64;
            later -= alike.len();
        }
    }
    let remedy = "split the largest clusters, or use the marginal model, which needs no pairs";
    check_size("the number of pairs", count, limits::PAIRS, remedy)?;
    memory::require("the pairs", 8.0 * count)?;
    require(count > 0.0, "no cluster has two members, so there are no pairs")?;
    let mut pairs = [(); 2].map(|()| Vec::with_capacity(count as usize));
    for members in runs(&starts).map(|span| &members[span]) {
        checkpoint()?;
        for first in members {
            let from = members.partition_point(|other| type_of(other) < type_of(first));
            pairs[1].extend(members[from..].iter().filter(|&second| second != first));
            pairs[0].resize(pairs[1].len(), *first);
        }
    }
    Ok(pairs)
}

/// Every way to take one start-stop row of the same subject from each table, as the rows of each.
///
/// `subjects` holds each table's subjects, numbered alike. With
/// [`select`](super::Outcome::select) the result gives the boxes of time on which a subject's
/// covariates are constant.
///
/// # Errors
/// If there is no table, their numbers of subjects differ, or there are too many combinations.
pub fn rows_across(subjects: &[&Groups]) -> Result<Vec<Vec<u32>>> {
    require(!subjects.is_empty(), "there must be at least one table")?;
    let count = subjects[0].count();
    subjects.iter().try_for_each(|ids| check_length("a list of subjects", count, ids.count()))?;
    let tables: Vec<_> = subjects.iter().map(|table| table.members()).collect();
    let of = |subject| tables.iter().map(move |(rows, starts)| &rows[between(starts, subject)]);
    let combinations = |subject| of(subject).map(|rows| rows.len() as f64).product::<f64>();
    let total: f64 = (0..count).map(combinations).sum();
    check_size("the number of combinations of rows", total, limits::PAIRS, "use fewer intervals")?;
    memory::require("the combinations of rows", 4.0 * total * tables.len() as f64)?;
    let mut chosen: Vec<_> = tables.iter().map(|_| Vec::with_capacity(total as usize)).collect();
    for subject in 0..count {
        for mut combination in 0..of(subject).map(<[u32]>::len).product::<usize>() {
            for (chosen, rows) in chosen.iter_mut().zip(of(subject)) {
                chosen.push(rows[combination % rows.len()]);
                combination /= rows.len();
            }
        }
    }
    Ok(chosen)
}
