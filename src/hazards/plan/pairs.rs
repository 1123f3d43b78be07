//! The plan for clusters of any size, with one row for each member.

use super::{Member, Plan, PlannedPart, Table, choices};
use crate::assumptions::{SIZE_TREND, member_notices, size_notice};
use crate::common::*;
use crate::data::{Groups, pairs_within};
use crate::hazards::HazardModel;
use crate::hazards::layout::{Role, StandIn};
use crate::notices::{Concern, Notice};

/// The most pairs of types that may each get margins of their own.
const MOST_REFITTED: usize = 10;
const OF_SIZE: &str = "Pairs come mostly from large clusters and margins from all, so a pair's \
    surfaces are biased. Add the size to the formula.";
const REFITTED: &str = "The hazard depends on the cluster's size, so a pair's surfaces take their \
    margins from the members of pairs. The coefficients and one member's curves are of all members.";

/// Some members or some pairs, which have a part for each cause or pair of causes.
struct Division {
    /// By side.
    names: Vec<String>,
    rows: Vec<Arc<Vec<u32>>>,
    /// The types, or the pairs of types, that it holds.
    kinds: Vec<Vec<usize>>,
}

impl Table {
    /// The rows on each side of each pair. Two rows of one member are no pair.
    fn pairs(&self, cluster: &Groups, types: &Groups) -> Result<[Vec<u32>; 2]> {
        let pairs = pairs_within(cluster, Some(types))?;
        memory::require("the pairs", 48.0 * pairs[0].len() as f64)?;
        let Some(subject) = &self.units.subject else { return Ok(pairs) };
        let apart = |&(a, b): &(u32, u32)| subject.codes[a as usize] != subject.codes[b as usize];
        let [first, second] = pairs;
        let (first, second): (Vec<_>, Vec<_>) = first.into_iter().zip(second).filter(apart).unzip();
        require(!first.is_empty(), "No cluster has two members; check cluster= and subject=.")?;
        Ok([first, second])
    }

    fn pair_notices(&self, cluster: &Groups, pairs: &[Vec<u32>; 2]) -> Result<Vec<Notice>> {
        let whole = self.units.whole(&self.causes.outcome);
        let subject = self.units.subject.as_ref();
        let member = |&row: &u32| subject.map_or(row, |ids| ids.codes[row as usize]);
        // An odd step, so that both orders of a pair are among those looked at.
        let step = pairs[0].len() / 1_000_000 * 2 + 1;
        let members = |side: &Vec<u32>| Vec::from_iter(side.iter().step_by(step).map(member));
        let sides = pairs.each_ref().map(|side| whole.take(&members(side)));
        let alone = self.units.sizes(cluster).into_iter().filter(|&size| size == 1.0).count();
        let doubts = member_notices(&sides, 50 * alone < cluster.count(), self.enrolled)?;
        Ok([self.units.notices.clone(), doubts].concat())
    }
}

fn divide(name: &str, types: &Groups, pairs: [Vec<u32>; 2], by_type: bool) -> Vec<Division> {
    let (count, type_of) = (types.count(), |row: u32| types.codes[row as usize] as usize);
    let kind = |pair: usize| type_of(pairs[0][pair]) * count + type_of(pairs[1][pair]);
    let mut present = vec![false; count * count];
    (0..pairs[0].len()).for_each(|pair| present[kind(pair)] = true);
    let doubles = (0..present.len()).filter(|&k| present[k]).map(|k| vec![k / count, k % count]);
    let (singles, everyone) = ((0..count).map(|only| vec![only]), 0..types.codes.len() as u32);
    if !by_type {
        let names = |sides: usize| vec![name.to_owned(); sides];
        let rows = vec![Arc::new(everyone.collect())];
        let members = Division { names: names(1), rows, kinds: singles.collect() };
        let rows = pairs.map(Arc::new).into();
        return vec![members, Division { names: names(2), rows, kinds: doubles.collect() }];
    }
    let division = |held: Vec<usize>| {
        let chosen = |side: &Vec<u32>| {
            let alike = (0..side.len()).filter(|&pair| kind(pair) == held[0] * count + held[1]);
            Arc::new(alike.map(|pair| side[pair]).collect())
        };
        let rows = match held[..] {
            [only] => vec![Arc::new(everyone.clone().filter(|&k| type_of(k) == only).collect())],
            _ => pairs.iter().map(chosen).collect(),
        };
        Division { names: held.iter().map(|&k| types.name(k)).collect(), rows, kinds: vec![held] }
    };
    singles.chain(doubles).map(division).collect()
}

impl Plan {
    /// The members and their pairs within the clusters of `member`, section 5.2 of Prentice and Zhao.
    ///
    /// Members of one type share a baseline hazard, and so do pairs of the same two types. With
    /// `by_type` each of those is a part, named for its [types](Groups::named). A part of pairs serves
    /// its causes in either order, unless `by_type` gives it two different types.
    ///
    /// # Errors
    /// If there are no clusters or no pairs, or too many pairs or types; if a cluster's members differ
    /// in weight; or if a subject changes its type or goes on after a failure.
    pub fn pairwise(mut member: Member, types: Option<Groups>, by_type: bool) -> Result<Self> {
        let (name, rows) = (member.name.clone(), member.causes.outcome.rows());
        let (units, cluster) = member.options.settle_members(&member.causes.outcome, true)?;
        let (is_typed, types) = (types.is_some(), Groups::or_single(types, "types", rows)?);
        let plain = (0..types.count()).all(|k| k < 100 && !types.name(k).contains(':'));
        require(plain, "there must be at most 100 types, whose names have no colons")?;
        let before = |row: usize| units.follows[row].row();
        let same = |row: usize| before(row).is_none_or(|k| types.codes[k] == types.codes[row]);
        require((0..units.follows.len()).all(same), "a member's type must not change")?;
        let mut table = Table::new(member, units)?;
        if is_typed {
            let crossed = table.strata.map(|strata| types.crossed(&strata));
            table.strata = crossed.or_else(|| Some(types.clone()));
        }
        let pairs = table.pairs(&cluster, &types)?;
        if let Some(weights) = &table.weights {
            let alike = |(&a, &b): (&u32, &u32)| weights[a as usize] == weights[b as usize];
            let message = "the members of a cluster must have the same weight";
            require(pairs[0].iter().zip(&pairs[1]).all(alike), message)?;
        }
        let notices = table.pair_notices(&cluster, &pairs)?;
        let mut plan = Self::new(vec![table], notices);
        let divisions = divide(&name, &types, pairs, by_type);
        divisions.iter().for_each(|division| plan.add_division(division, &types, by_type));
        Ok(Self { types: Some(types), ..plan })
    }

    fn add_division(&mut self, division: &Division, types: &Groups, by_type: bool) {
        let (sides, last) = (&division.rows, division.rows.len() - 1);
        let type_of = |side: usize, k: usize| types.codes[sides[side][k] as usize];
        let is_mixed = |k: usize| type_of(0, k) != type_of(last, k);
        let mirrored = !by_type || division.kinds[0][0] == division.kinds[0][last];
        let with_reversed = |side: usize| {
            let mixed = (0..sides[0].len()).filter(|&k| is_mixed(k));
            let reversed = mixed.map(|k| sides[last - side][k]);
            Arc::new(sides[side].iter().copied().chain(reversed).collect())
        };
        let mut both_orders = None;
        for causes in choices(sides.iter().map(|_| self.tables[0].causes.names().len())) {
            if mirrored && causes[0] > causes[last] {
                continue;
            }
            let (table, doubled) = (&self.tables[0], mirrored && causes[0] < causes[last]);
            let rows: &Vec<_> = match doubled {
                true => both_orders.get_or_insert_with(|| vec![with_reversed(0), with_reversed(1)]),
                false => sides,
            };
            let fails = |side: usize, k: usize| table.fails(rows[side][k], causes[side]);
            // A pair of one type is there in both orders, and counts once.
            let counts = |k: usize| doubled || is_mixed(k) || rows[0][k] <= rows[last][k];
            let all = || 0..rows[0].len();
            let failures = all().filter(|&k| fails(0, k) && fails(last, k) && counts(k));
            self.failures.push(failures.count());
            let never_fails = |side: usize| !all().any(|k| fails(side, k));
            let absent = table.has_causes() && (0..=last).any(never_fails);
            let named = division.names.iter().zip(&causes);
            let names: Vec<_> = named.map(|(name, &cause)| table.side_name(name, cause)).collect();
            let members = vec![0; sides.len()];
            let part = PlannedPart {
                name: names.join(":"),
                whole: division.names.join(":"),
                strata: self.strata_of(&members, rows),
                may_be_empty: absent || (last > 0 && table.has_causes()),
                rows: rows.clone(),
                members,
                causes,
                absent,
            };
            let mixed = division.kinds.iter().filter(|kind| doubled && kind[0] != kind[last]);
            let reversed = mixed.map(|kind| vec![kind[1], kind[0]]);
            self.add(part, division.kinds.iter().cloned().chain(reversed));
        }
    }

    /// By row: the member's partners in the pairs of two types. A member of another type counts once.
    fn partners(&self, types: &Groups, pair: [usize; 2]) -> Vec<f64> {
        let units = &self.tables[0].units;
        let Some(cluster) = &units.cluster else { return Vec::new() };
        let side_of = |row: usize| pair.iter().position(|&each| each == types.codes[row] as usize);
        let mut counts = vec![[0.0; 2]; cluster.count()];
        for (row, &code) in cluster.codes.iter().enumerate().filter(|&(k, _)| units.is_first(k)) {
            side_of(row).iter().for_each(|&side| counts[code as usize][side] += 1.0);
        }
        let partners = |(row, &code): (usize, &u32)| match side_of(row) {
            None => 1.0,
            Some(_) if pair[0] == pair[1] => counts[code as usize][0] - 1.0,
            Some(side) => counts[code as usize][1 - side],
        };
        cluster.codes.iter().enumerate().map(partners).collect()
    }

    /// Gives a pair's surfaces the margins of the members of pairs, where the hazard depends on the
    /// size of the cluster.
    pub(super) fn add_pair_margins(&self, model: &mut HazardModel, types: &Groups) -> Result<()> {
        let sets = self.layout.sets().into_iter();
        let pairs: Vec<[usize; 2]> = sets.filter_map(|set| set.try_into().ok()).collect();
        // With late entry, a partner may be missing because it failed earlier.
        let late = self.tables[0].units.enter_late(&self.tables[0].causes.outcome);
        for &pair in &pairs {
            let partners = self.partners(types, pair);
            let is_single = |role: &&Role| matches!(role.members[..], [k] if pair.contains(&k));
            let roles = self.layout.roles.iter().filter(is_single);
            let mut singles: Vec<usize> = roles.map(|role| role.part).collect();
            singles.dedup();
            let counts = |part: usize| self.parts[part].mean(&|row| partners[row]);
            let mut trend: f64 = 0.0;
            for &part in &singles {
                let found = model.size_trend(part, counts(part).view())?;
                let larger = if found.abs() > trend.abs() { found } else { trend };
                trend = if late { trend.max(found) } else { larger };
            }
            if trend.abs() > SIZE_TREND && (late || pairs.len() > MOST_REFITTED) {
                model.findings.notices.extend(size_notice(trend, OF_SIZE));
                return Ok(());
            }
            for replaced in singles.into_iter().filter(|_| trend.abs() > SIZE_TREND) {
                let part = model.add_margin_of_pairs(replaced, counts(replaced).view())?;
                model.layout.stand_ins.push(StandIn { types: pair, replaced, part });
            }
        }
        let remark = model.layout.stand_ins.first().map(|_| Concern::Remark.says(REFITTED));
        model.findings.notices.extend(remark);
        Ok(())
    }
}
