//! The rows of a double or triple failure part, as positions in other tables.

use super::Groups;
use crate::common::*;
use crate::error::check_size;

/// The pairs of members of each cluster, section 5.2 of Prentice and Zhao, as the rows of the
/// first members and of the second.
///
/// The member of the lower type comes first. A pair of one type has no natural order, so it is
/// listed in both.
pub fn pairs_within(cluster: &Groups, types: Option<&Groups>) -> Result<[Vec<u32>; 2]> {
    let rows = cluster.codes.len();
    check_length("types", rows, types.map_or(rows, |types| types.codes.len()))?;
    let type_of = |row: &u32| types.map_or(0, |types| types.codes[*row as usize]);
    let (mut members, starts) = cluster.members();
    let spans = || starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
    let mut count = 0.0;
    for span in spans() {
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
    for members in spans().map(|span| &members[span]) {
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
/// `subjects` holds each table's subjects, numbered alike. With [`Outcome::select`] the result
/// gives the boxes of time on which a subject's covariates are constant.
///
/// [`Outcome::select`]: super::Outcome::select
pub fn rows_across(subjects: &[&Groups]) -> Result<Vec<Vec<u32>>> {
    require(!subjects.is_empty(), "there must be at least one table")?;
    let count = subjects[0].count();
    subjects
        .iter()
        .try_for_each(|table| check_length("a list of subjects", count, table.count()))?;
    let tables: Vec<_> = subjects.iter().map(|table| table.members()).collect();
    let of = |subject: usize| {
        tables.iter().map(move |(rows, starts)| {
            &rows[starts[subject] as usize..starts[subject + 1] as usize]
        })
    };
    let total: f64 =
        (0..count).map(|subject| of(subject).map(|rows| rows.len() as f64).product::<f64>()).sum();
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
