//! The joint cumulative incidence of a pair, without covariates.

use super::{JointSurvival, Method, SurvivalOptions};
use crate::assumptions::lone_rows_differ;
use crate::common::*;
use crate::data::{Causes, Groups, Outcome};

/// Which rows have the chosen cause, for each member.
pub(super) type Chosen = [Vec<bool>; 2];

/// Each pair in both orders.
fn doubled(members: [&Causes; 2]) -> Result<[Outcome; 2]> {
    let exit = |outcome: &Outcome, row: usize| {
        (if outcome.exit[row] > 0 { outcome.time(row) } else { f64::NAN }, outcome.event[row])
    };
    let stacked = |order: [usize; 2]| {
        let outcomes = order.into_iter().map(|k| &members[k].outcome);
        let rows = outcomes.flat_map(|each| (0..each.rows()).map(move |row| exit(each, row)));
        let (time, event): (Vec<f64>, Vec<bool>) = rows.unzip();
        Outcome::partly_observed(None, (&time).into(), (&event).into())
    };
    Ok([stacked([0, 1])?, stacked([1, 0])?])
}

/// Whether the members who have no partner have another hazard of some cause than the others.
fn differ_alone(members: [&Causes; 2]) -> Result<bool> {
    for (member, partner) in [(members[0], members[1]), (members[1], members[0])] {
        for cause in (0..member.names().len()).filter(|_| partner.outcome.exit.contains(&0)) {
            if lone_rows_differ(&member.of(cause)?, &partner.outcome)? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

impl JointSurvival {
    /// The number of rows that take part, of which an exchangeable pair has two.
    pub fn rows(&self) -> usize {
        self.weights.len()
    }

    /// The joint incidence of the first member's cause `causes[0]` and the second's `causes[1]`.
    ///
    /// Read it as [`Quantity::Incidence`](crate::curves::Quantity), `Casewise` or `RiskRatio`. The
    /// method of `options` must be Volterra's, which also gives the survival from all causes. With
    /// `exchangeable`, each pair enters in both orders, within one cluster.
    ///
    /// A member without a partner counts in its own margin, unless such members visibly have other
    /// hazards than those in pairs. They are then left out.
    ///
    /// # Errors
    /// With another method, delayed entry, an unknown cause, or arguments of different lengths.
    pub fn of_causes(
        members: [&Causes; 2],
        causes: [&str; 2],
        exchangeable: bool,
        mut options: SurvivalOptions,
    ) -> Result<Self> {
        let message = "a joint incidence is built on the Volterra estimator";
        require(options.method == Method::Volterra, message)?;
        let rows = members[0].outcome.rows();
        check_length("the second member", rows, members[1].outcome.rows())?;
        let message = "a joint incidence cannot be estimated under delayed entry: a pair that is seen only if both are free of every event has biased margins";
        require(members.iter().all(|member| member.outcome.entry.is_none()), message)?;
        for cause in causes {
            members[0].index(cause).or_else(|_| members[1].index(cause))?;
        }
        let has = |member: usize, cause: &str| -> Vec<bool> {
            let code = members[member].index(cause).ok();
            members[member].codes.iter().map(|&found| Some(found as usize) == code).collect()
        };
        if differ_alone(members)? {
            let paired = |row: usize| members.iter().all(|member| member.outcome.exit[row] > 0);
            let weights = options.weights.take().unwrap_or_else(|| Array1::ones(rows).into());
            check_length("weights", rows, weights.len())?;
            let kept = |row: usize| weights[row] * f64::from(paired(row));
            options.weights = Some(Array1::from_shape_fn(rows, kept).into());
        }
        if !exchangeable {
            let chosen = [0, 1].map(|k| has(k, causes[k]));
            return Ok(Self::arranged(&members.map(|each| &each.outcome), options, Some(chosen))?.0);
        }
        let twice = |groups: Groups| Groups::stack(&[&groups, &groups]);
        options.by = Some(twice(Groups::or_single(options.by, "by", rows)?));
        options.cluster = Some(twice(Groups::or_separate(options.cluster, "cluster", rows)?));
        options.weights =
            options.weights.map(|all| Array1::from_iter(all.iter().chain(&all).copied()).into());
        let chosen = [0, 1].map(|k| [has(k, causes[k]), has(1 - k, causes[k])].concat());
        Ok(Self::arranged(&doubled(members)?.each_ref(), options, Some(chosen))?.0)
    }
}
