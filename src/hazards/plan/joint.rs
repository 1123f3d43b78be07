//! The plan for several outcomes of one subject.

use super::{Member, Options, Plan, PlannedPart, Table, choices};
use crate::assumptions::{Allowed, Units, enrolled_notices};
use crate::common::*;
use crate::data::{Groups, rows_across};

/// The outcomes behind each part, as positions: the margins, the pairs, then for `order` 3 the
/// triples whose three pairs are all in the model. `None` stands for every pair.
///
/// # Errors
/// If there are not 2 to 32 outcomes, or a pair is not of two of them, or no set has that order.
pub fn joint_parts(
    outcomes: usize,
    order: usize,
    pairs: Option<&[(usize, usize)]>,
) -> Result<Vec<Vec<usize>>> {
    require((2..=32).contains(&outcomes), "a joint model takes from 2 to 32 outcomes")?;
    require(order == 2 || order == 3, "order must be 2 or 3")?;
    let valid = |&(a, b): &(usize, usize)| a != b && a.max(b) < outcomes;
    require(pairs.is_none_or(|p| p.iter().all(valid)), "each pair must be of two of the outcomes")?;
    let chosen = |a, b| pairs.is_none_or(|all| all.contains(&(a, b)) || all.contains(&(b, a)));
    let mut parts: Vec<Vec<usize>> = (0..outcomes).map(|outcome| vec![outcome]).collect();
    for size in 1..order {
        let mut larger = Vec::new();
        for part in parts.iter().filter(|part| part.len() == size) {
            let fits = |&next: &usize| part.iter().all(|&outcome| chosen(outcome, next));
            let after = (part[size - 1] + 1..outcomes).filter(fits);
            larger.extend(after.map(|next| [&part[..], &[next]].concat()));
        }
        require(!larger.is_empty(), "no set of outcomes has this order; lower it or add pairs")?;
        parts.extend(larger);
    }
    Ok(parts)
}

/// Members that are all of the same rows, with the options of the first.
fn shared_tables(members: Vec<Member>) -> Result<Vec<Table>> {
    let mut options = members[0].options.clone();
    let mut outcomes = members.iter().map(|member| &member.causes.outcome);
    let first = &members[0].causes.outcome;
    outcomes.clone().try_for_each(|each| check_length("an outcome", first.rows(), each.rows()))?;
    let late = outcomes.find(|each| each.entry.is_some());
    let units = options.settle(late.unwrap_or(first), false)?;
    let table = |each| Table::new(Member { options: options.clone(), ..each }, Arc::clone(&units));
    members.into_iter().map(table).collect()
}

/// Members with start-stop rows of their own. Any matched sets are found among all of those.
fn linked_tables(members: Vec<Member>) -> Result<Vec<Table>> {
    let stacked = |of: for<'m> fn(&'m Options) -> Option<&'m Groups>| {
        let each = members.iter().map(|member| of(&member.options)).collect::<Option<Vec<_>>>()?;
        each.iter().all(|groups| groups.count() == each[0].count()).then(|| Groups::stack(&each))
    };
    let subject = stacked(|options| options.subject.as_ref());
    let cluster = stacked(|options| options.cluster.as_ref().or(options.subject.as_ref()));
    let message = "the outcomes must all have subjects, and number those and their clusters alike";
    require(subject.is_some() && cluster.is_some(), message)?;
    let rows = members.iter().map(|member| member.causes.outcome.rows()).sum();
    for groups in subject.iter().chain(&cluster) {
        check_length("the subjects or clusters", rows, groups.codes.len())?;
    }
    let strata = stacked(|options| options.strata.as_ref());
    let all = Units::of_rows(subject, cluster).in_strata(strata.as_ref())?;
    let mut first = 0;
    let table = |member: Member| {
        let outcome = &member.causes.outcome;
        let rows: Vec<u32> = (first..first + outcome.rows() as u32).collect();
        first += outcome.rows() as u32;
        let units = all.of_table(outcome, &rows)?;
        units.check(outcome, true)?;
        Table::new(member, Arc::new(units))
    };
    members.into_iter().map(table).collect()
}

impl Plan {
    /// A part for each of some `sets` of the members, as [`joint_parts`] gives them, and for each
    /// combination of their causes.
    ///
    /// Without subjects, the members are of the same rows, and the first one's options hold for all.
    /// With subjects, each has start-stop rows of its own, and a part's rows are the boxes of time in
    /// which one row of each side holds.
    ///
    /// # Errors
    /// If the names are not distinct and free of colons, a set holds no members, the options do not
    /// suit the rows, or a subject's rows overlap or go on after a failure.
    pub fn joint(members: Vec<Member>, sets: &[Vec<usize>]) -> Result<Self> {
        let names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
        let known = |set: &Vec<usize>| !set.is_empty() && set.iter().all(|&k| k < names.len());
        let message = "each part must be of some of the outcomes";
        require(!sets.is_empty() && sets.iter().all(known), message)?;
        let distinct = (0..names.len()).all(|k| !names[..k].contains(&names[k]));
        require(distinct, "outcomes need different names, without colons")?;
        let linked = members[0].options.subject.is_some();
        let tables = if linked { linked_tables(members)? } else { shared_tables(members)? };
        let by_subject = |table: &Table| {
            let ids = table.units.subject.as_ref().filter(|_| linked)?;
            Some(table.causes.outcome.by_subject(ids))
        };
        let whole: Vec<_> = tables.iter().map(by_subject).collect();
        let named = |k: usize| (&*names[k], whole[k].as_ref().unwrap_or(&tables[k].causes.outcome));
        let named = Vec::from_iter((0..names.len()).map(named));
        let doubts = enrolled_notices(&named, Allowed::Nothing, tables[0].enrolled)?;
        let notices = [tables[0].units.notices.clone(), doubts].concat();
        let mut plan = Self::new(tables, notices);
        sets.iter().try_for_each(|set| plan.add_set(set, &names, linked))?;
        Ok(plan)
    }

    fn add_set(&mut self, set: &[usize], names: &[String], linked: bool) -> Result<()> {
        let whole = set.iter().map(|&k| &*names[k]).collect::<Vec<_>>().join(":");
        let (mut rows, mut strata) = (Vec::new(), self.tables[0].strata.clone());
        if linked {
            let subjects = set.iter().filter_map(|&k| self.tables[k].units.subject.as_ref());
            rows = rows_across(&Vec::from_iter(subjects))?.into_iter().map(Arc::new).collect();
            let message =
                format!("No subject has rows for all outcomes of '{whole}'; check the ids.");
            require(!rows[0].is_empty(), &message)?;
            strata = self.strata_of(set, &rows);
        }
        for causes in choices(set.iter().map(|&k| self.tables[k].causes.names().len())) {
            let side = |(&k, &cause): (&usize, _)| self.tables[k].side_name(&names[k], cause);
            let name = set.iter().zip(&causes).map(side).collect::<Vec<_>>().join(":");
            let part = PlannedPart {
                may_be_empty: name != whole,
                name,
                whole: whole.clone(),
                members: set.to_vec(),
                causes,
                rows: rows.clone(),
                strata: strata.clone(),
                absent: false,
            };
            self.add(part, [set.to_vec()]);
        }
        Ok(())
    }
}
