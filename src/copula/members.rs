//! Who informs the dependence: whole clusters, or with late entry each pair within one.
//!
//! A pair's likelihood over the copula at its two entries holds whichever other members failed
//! before entry. That of a whole cluster does not.

use std::iter::successors;

use super::Copula;
use super::margins::Margins;
use crate::assumptions::Units;
use crate::common::*;
use crate::data::Follows;
use crate::hazards::solver::part::Part;
use crate::numeric::{between, runs};

/// The members that reach a failure time, in the clusters that have two or more of them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Members {
    /// With late entry, each pair counts as a cluster, and has the number of its own.
    pub(super) clusters: Vec<u32>,
    /// Each member's last row of the part, cluster by cluster, and where each cluster starts.
    pub(super) rows: Vec<u32>,
    pub(super) starts: Vec<u32>,
    /// Each member's place in the baseline at its entry. Empty if none is late.
    pub(super) entries: Vec<u32>,
}

/// By row of the part: for the last row of an unbroken spell, its first row.
fn spells(part: &Part, margins: &Margins, units: &Units) -> Result<Vec<Option<u32>>> {
    let sets = &part.sets;
    let mut own = vec![0; units.follows.len()];
    for (row, &input) in sets.order.iter().enumerate().filter(|_| !units.follows.is_empty()) {
        own[input as usize] = row;
    }
    let link = |row: usize| units.follows.get(sets.order[row] as usize);
    let before = |&row: &usize| match link(row) {
        Some(&Follows::Directly(earlier)) => Some(own[earlier as usize]),
        _ => None,
    };
    let (mut is_last, risks) = (vec![true; sets.rows()], margins.risks.values());
    for row in 0..sets.rows() {
        let Some(earlier) = link(row).and_then(|link| link.row()).map(|k| own[k]) else { continue };
        let alike = (risks[row] - risks[earlier]).abs() <= 1e-12 * risks[row]
            && sets.stratum_of_row(row) == sets.stratum_of_row(earlier);
        let message = "a copula joins whole lifetimes, so a member's covariates and stratum must \
                       not change with time; frailty_cox takes such rows";
        require(alike, message)?;
        is_last[earlier] = before(&row).is_none();
    }
    let first = |row: usize| successors(Some(row), before).last().map(|first| first as u32);
    Ok(tabulate(sets.rows(), |row| first(row).filter(|_| is_last[row])))
}

/// The position in the cumulative baseline of the last failure time through a row's entry.
fn place_at_entry(part: &Part, row: usize) -> u32 {
    let sets = &part.sets;
    let (points, entry) =
        (sets.points_of(sets.stratum_of_row(row)), sets.outcomes[0].span(row).start);
    let passed = sets.places[points.clone()].partition_point(|place| place[0] < entry);
    if passed > 0 { (points.start + passed) as u32 } else { 0 }
}

impl Members {
    pub(super) fn new(
        part: &Part,
        margins: &Margins,
        copula: Copula,
        units: &Units,
    ) -> Result<Self> {
        let (firsts, (rows, starts)) = (spells(part, margins, units)?, part.cluster.members());
        let counts = |row: &&u32| firsts[**row as usize].is_some() && margins.reaches(**row);
        let of = |cluster: u32| rows[between(&starts, cluster as usize)].iter().filter(counts);
        let mut order: Vec<u32> = (0..part.cluster.count() as u32).collect();
        if copula == Copula::Gumbel && starts.windows(2).any(|ends| ends[1] - ends[0] > 50) {
            // Each large cluster then takes up the work of the one before.
            order.sort_by_cached_key(|&k| of(k).filter(|&&row| margins.fails(row)).count());
        }
        let mut members = Self::none();
        for cluster in order {
            members.add(cluster, of(cluster).copied());
        }
        let is_late = |first: &u32| part.sets.outcomes[0].span(*first as usize).start > 0;
        if firsts.iter().flatten().any(is_late) {
            let subject = |row: u32| {
                let input = part.sets.order[row as usize];
                units.subject.as_ref().map_or(input, |ids| ids.codes[input as usize])
            };
            members = members.in_pairs(|a, b| subject(a) != subject(b))?;
            let first = |k: usize| firsts[members.rows[k] as usize].unwrap_or_default() as usize;
            members.entries = tabulate(members.rows.len(), |k| place_at_entry(part, first(k)));
            // The dependence has no part in the chance that one member alone reaches its entry.
            members
                .entries
                .chunks_mut(2)
                .filter(|pair| pair.contains(&0))
                .for_each(|pair| pair.fill(0));
        }
        let message = "a copula needs at least two clusters with two members under follow-up";
        require(members.clusters.first() != members.clusters.last(), message)?;
        Ok(members)
    }

    fn none() -> Self {
        Self { clusters: Vec::new(), rows: Vec::new(), starts: vec![0], entries: Vec::new() }
    }

    /// Adds a cluster, unless it has under two members.
    fn add(&mut self, cluster: u32, rows: impl IntoIterator<Item = u32>) {
        let before = self.rows.len();
        self.rows.extend(rows);
        if self.rows.len() < before + 2 {
            return self.rows.truncate(before);
        }
        self.clusters.push(cluster);
        self.starts.push(self.rows.len() as u32);
    }

    /// Each two members of a cluster that `differ`.
    fn in_pairs(&self, differ: impl Fn(u32, u32) -> bool) -> Result<Self> {
        let count: f64 =
            runs(&self.starts).map(|own| (own.len() * (own.len() - 1) / 2) as f64).sum();
        let remedy =
            "with late entry a copula takes all pairs, so use frailty_cox for large clusters";
        crate::error::check_size("the number of pairs", count, limits::PAIRS, remedy)?;
        memory::require("the pairs of the copula", 600.0 * count)?;
        let mut pairs = Self::none();
        for (own, &cluster) in runs(&self.starts).zip(&self.clusters) {
            let rows = &self.rows[own];
            for (k, &first) in rows.iter().enumerate() {
                let others = rows[k + 1..].iter().filter(|&&second| differ(first, second));
                others.for_each(|&second| pairs.add(cluster, [first, second]));
            }
        }
        Ok(pairs)
    }

    pub(super) fn are_late(&self) -> bool {
        !self.entries.is_empty()
    }
}
