//! The plan for several outcomes of one subject.

use super::{Member, Plan, PlannedPart, Table, choices};
use crate::assumptions::{Allowed, Units, joint_notices};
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
    let chosen =
        |a, b| pairs.is_none_or(|pairs| pairs.contains(&(a, b)) || pairs.contains(&(b, a)));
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
    let (mut options, rows) = (members[0].options.clone(), members[0].causes.outcome.rows());
    let late =
        members.iter().find(|member| member.causes.outcome.entry.is_some()).unwrap_or(&members[0]);
    members
        .iter()
        .try_for_each(|member| check_length("an outcome", rows, member.causes.outcome.rows()))?;
    let units = options.settle(&late.causes.outcome, false)?;
    members
        .into_iter()
        .map(|member| Table::new(Member { options: options.clone(), ..member }, Arc::clone(&units)))
        .collect()
}

/// Members with start-stop rows of their own. Any matched sets are found among all of those.
fn linked_tables(members: Vec<Member>) -> Result<Vec<Table>> {
    let stacked = |of: fn(&Member) -> Option<Groups>| {
        let each = members.iter().map(of).collect::<Option<Vec<_>>>()?;
        each.iter()
            .all(|groups| groups.count() == each[0].count())
            .then(|| Groups::stack(&each.iter().collect::<Vec<_>>()))
    };
    let subject = stacked(|member| member.options.subject.clone());
    let cluster =
        stacked(|member| member.options.cluster.clone().or_else(|| member.options.subject.clone()));
    require(
        subject.is_some() && cluster.is_some(),
        "the outcomes must all have subjects, and number those and their clusters alike",
    )?;
    let rows = members.iter().map(|member| member.causes.outcome.rows()).sum();
    subject.iter().chain(&cluster).try_for_each(|groups| {
        check_length("the subjects or clusters", rows, groups.codes.len())
    })?;
    let all = Units::of_rows(subject, cluster)
        .in_strata(stacked(|member| member.options.strata.clone()).as_ref())?;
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
        require(
            !sets.is_empty() && sets.iter().all(known),
            "each part must be of some of the outcomes",
        )?;
        require(
            (0..names.len()).all(|k| !names[..k].contains(&names[k])),
            "outcomes need different names, without colons",
        )?;
        let linked = members[0].options.subject.is_some();
        let tables = if linked { linked_tables(members)? } else { shared_tables(members)? };
        let whole: Vec<_> = tables
            .iter()
            .map(|table| {
                table
                    .units
                    .subject
                    .as_ref()
                    .filter(|_| linked)
                    .map(|ids| table.causes.outcome.by_subject(ids))
            })
            .collect();
        let named = |k: usize| (&*names[k], whole[k].as_ref().unwrap_or(&tables[k].causes.outcome));
        let doubts =
            joint_notices(&(0..names.len()).map(named).collect::<Vec<_>>(), Allowed::Nothing)?;
        let notices = [tables[0].units.notices.clone(), doubts].concat();
        let mut plan = Self::new(tables, notices);
        sets.iter().try_for_each(|set| plan.add_set(set, &names, linked))?;
        Ok(plan)
    }

    fn add_set(&mut self, set: &[usize], names: &[String], linked: bool) -> Result<()> {
        let whole = set.iter().map(|&k| &*names[k]).collect::<Vec<_>>().join(":");
        let (mut rows, mut strata) = (Vec::new(), self.tables[0].strata.clone());
        if linked {
            let subjects: Vec<_> =
                set.iter().filter_map(|&k| self.tables[k].units.subject.as_ref()).collect();
            rows = rows_across(&subjects)?.into_iter().map(Arc::new).collect::<Vec<_>>();
            require(
                !rows[0].is_empty(),
                &format!("No subject has rows for all outcomes of '{whole}'; check the ids."),
            )?;
            strata = self.strata_of(set, &rows);
        }
        for causes in choices(set.iter().map(|&k| self.tables[k].causes.names().len())) {
            let sides = set
                .iter()
                .zip(&causes)
                .map(|(&k, &cause)| self.tables[k].side_name(&names[k], cause));
            let name = sides.collect::<Vec<_>>().join(":");
            let (members, may_be_empty) = (set.to_vec(), name != whole);
            let (whole, rows, strata) = (whole.clone(), rows.clone(), strata.clone());
            self.add(
                PlannedPart {
                    name,
                    whole,
                    members,
                    causes,
                    rows,
                    strata,
                    absent: false,
                    may_be_empty,
                },
                [set.to_vec()],
            );
        }
        Ok(())
    }
}
