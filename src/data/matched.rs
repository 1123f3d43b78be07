//! Matched sets: strata so small that their members' residuals depend on each other.
//!
//! A stratum's baseline is fitted to its own failures, so the score residuals of a pair are alike.
//! A sandwich that takes them as independent is 30% too small. Each set must lie in one cluster.

use super::Groups;
use crate::common::*;
use crate::numeric::runs;

/// In a stratum of more subjects, the sandwich is at most about 6% too small.
const LARGEST: usize = 20;
/// With fewer sets, a sandwich over sets would be the worse one.
const FEWEST: usize = 10;

/// The result of [`matched_sets`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MatchedSets {
    /// The clusters, merged so that each set lies in one. `None` if clusters and sets cross so
    /// often that a fifth of the rows would be one cluster.
    pub clusters: Option<Groups>,
}

/// By stratum, whether it is a set. `None` unless the sets hold a tenth of the rows.
fn small_strata(strata: &Groups, subject: &Groups) -> Option<Vec<bool>> {
    if strata.count() < FEWEST || 10 * LARGEST * strata.count() < subject.count() {
        return None;
    }
    let (rows, starts) = strata.members();
    let mut met_in = vec![usize::MAX; subject.count()];
    let size = |(stratum, run): (usize, Range<usize>)| {
        let subjects = rows[run].iter().map(|&row| subject.codes[row as usize] as usize);
        subjects.filter(|&who| std::mem::replace(&mut met_in[who], stratum) != stratum).count()
    };
    let sizes: Vec<usize> = runs(&starts).enumerate().map(size).collect();
    let small: Vec<bool> = sizes.iter().map(|size| (2..=LARGEST).contains(size)).collect();
    let sets = small.iter().filter(|&&small| small).count();
    let held = strata.codes.iter().filter(|&&code| small[code as usize]).count();
    (sets >= FEWEST && 10 * held >= rows.len()).then_some(small)
}

fn root(parents: &mut [u32], mut node: u32) -> u32 {
    while parents[node as usize] != node {
        parents[node as usize] = parents[parents[node as usize] as usize];
        node = parents[node as usize];
    }
    node
}

fn largest(groups: &Groups) -> usize {
    groups.sizes().into_iter().fold(0.0, f64::max) as usize
}

/// The clusters of a stratified model, if its strata are matched sets: at least ten strata of 2 to
/// 20 subjects, which hold a tenth of the rows.
///
/// By default each row is a subject, and each subject a cluster.
///
/// # Errors
/// If the arguments are not by the same rows.
pub fn matched_sets(
    strata: &Groups,
    subject: Option<&Groups>,
    cluster: Option<&Groups>,
) -> Result<Option<MatchedSets>> {
    if strata.count() < FEWEST {
        return Ok(None);
    }
    let subject = Groups::or_separate(subject.cloned(), "subject", strata.codes.len())?;
    let cluster = cluster.unwrap_or(&subject);
    check_length("cluster", strata.codes.len(), cluster.codes.len())?;
    let Some(small) = small_strata(strata, &subject) else { return Ok(None) };
    let mut parents: Vec<u32> = (0..cluster.count() as u32).collect();
    let mut first = vec![None; strata.count()];
    for (&stratum, &code) in strata.codes.iter().zip(&cluster.codes) {
        if small[stratum as usize] {
            let other = *first[stratum as usize].get_or_insert(code);
            let (a, b) = (root(&mut parents, code), root(&mut parents, other));
            parents[a.max(b) as usize] = a.min(b);
        }
    }
    let roots: Vec<u32> = cluster.codes.iter().map(|&code| root(&mut parents, code)).collect();
    let merged = Groups::new(&roots);
    let usable = largest(&merged) <= (roots.len() / 5).max(largest(cluster));
    Ok(Some(MatchedSets { clusters: usable.then_some(merged) }))
}
