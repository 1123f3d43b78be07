//! The joint cumulative incidence of a pair, without covariates: its data, and what is counted in
//! them.

use super::pairs::Pairs;
use super::{JointSurvival, Method, SurvivalOptions, check_groups};
use crate::assumptions::{Enrolled, lone_rows_differ};
use crate::common::*;
use crate::data::{Causes, Groups, Lattice, Outcome, check_weights, count_through};
use crate::inference::quantile;
use crate::influence::{Mode, Tracked};

const UNKNOWN: &str = "with delayed entry, say how the pairs were enrolled: together, if a pair is \
    in the data only when both members were free of every event at entry; or separately, if each \
    member who was free then is, with a lost partner left missing";

/// What a joint incidence knows beyond its outcomes, which share one list of times.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Design {
    /// Which rows have the chosen cause, for each member.
    pub(super) chosen: [Vec<bool>; 2],
    /// Whether the pairs entered late and together.
    pub(super) together: bool,
    /// By group, where some share their margins.
    pub(super) pools: Option<Vec<u32>>,
    exchangeable: bool,
    one_cause: bool,
}

impl Design {
    /// The number of rows that a pair has.
    pub(super) fn orders(&self) -> usize {
        1 + usize::from(self.exchangeable)
    }

    /// Whether the two members have the same margin by construction.
    pub(super) fn is_symmetric(&self) -> bool {
        self.exchangeable && self.one_cause
    }
}

/// A group's pairs with both members in the data, counted at one time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Concordant {
    /// All of them.
    pub pairs: usize,
    /// Those in which both have failed of their cause.
    pub concordant: usize,
    /// Those in which just one is known to have.
    pub discordant: usize,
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

impl SurvivalOptions<'_> {
    /// Gives no weight to the members without a partner.
    fn leave_out_lone(&mut self, members: [&Causes; 2]) -> Result<()> {
        let rows = members[0].outcome.rows();
        check_weights(self.weights.as_ref().map(|weights| weights.view()), rows)?;
        let paired = |row: usize| members.iter().all(|member| member.outcome.exit[row] > 0);
        let weight = |row: usize| self.weights.as_ref().map_or(1.0, |weights| weights[row]);
        let kept = Array1::from_shape_fn(rows, |row| weight(row) * f64::from(paired(row)));
        self.weights = Some(kept.into());
        Ok(())
    }

    /// For each pair in both orders.
    fn double(&mut self, rows: usize) -> Result<()> {
        let twice = |groups: Groups| Some(Groups::stack(&[&groups, &groups]));
        self.by = twice(Groups::or_single(self.by.take(), "by", rows)?);
        self.cluster = twice(Groups::or_separate(self.cluster.take(), "cluster", rows)?);
        let weights = self.weights.take();
        self.weights = weights.map(|all| Array1::from_iter(all.iter().chain(&all).copied()).into());
        Ok(())
    }

    /// Each group's pool.
    fn pools_by_group(&self, rows: usize) -> Result<Option<Vec<u32>>> {
        let Some(pools) = &self.pools else { return Ok(None) };
        check_length("the pools", rows, pools.codes.len())?;
        let by = Groups::or_single(self.by.clone(), "by", rows)?;
        let of_group = pools.take(&by.some_rows()).codes.to_vec();
        let whole = by.codes.iter().zip(&*pools.codes).all(|(&k, &p)| of_group[k as usize] == p);
        require(whole, "each group must lie within one pool").map(|()| Some(of_group))
    }
}

impl JointSurvival {
    /// The number of rows that take part, of which an exchangeable pair has two.
    pub fn rows(&self) -> usize {
        self.weights.len()
    }

    /// The joint incidence of the first member's cause `causes[0]` and the second's `causes[1]`.
    ///
    /// Read it as [`Quantity::Incidence`](crate::curves::Quantity), `Casewise`, `RiskRatio` or
    /// `Tetrachoric`. The method of `options` must be Volterra's, which also gives the survival from
    /// all causes. With `exchangeable`, each pair enters in both orders, within one cluster.
    ///
    /// A member without a partner counts in its own margin, unless the pairs entered late and
    /// together, or such members visibly have other hazards than those in pairs.
    ///
    /// # Errors
    /// With another method, an unknown cause, arguments of different lengths, or delayed entry
    /// without [`SurvivalOptions::enrolled`].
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
        let late = members.iter().any(|member| member.outcome.entry.is_some());
        require(!late || options.enrolled.is_some(), UNKNOWN)?;
        for cause in causes {
            members[0].index(cause).or_else(|_| members[1].index(cause))?;
        }
        let together = late && options.enrolled == Some(Enrolled::Together);
        if together || differ_alone(members)? {
            options.leave_out_lone(members)?;
        }
        let pools = options.pools_by_group(rows)?;
        let mut outcomes = Outcome::on_one_grid(members.map(|each| &each.outcome));
        if exchangeable {
            options.double(rows)?;
            outcomes = [0, 1].map(|k| Outcome::stack(&[&outcomes[k], &outcomes[1 - k]]));
        }
        let (mut estimate, order) = Self::arranged(&outcomes.each_ref(), options)?;
        let chosen = [0, 1].map(|side| {
            let codes = members.map(|member| member.index(causes[side]).ok());
            tabulate(order.len(), |k| {
                let row = order[k] as usize;
                let (member, row) = if row < rows { (side, row) } else { (1 - side, row - rows) };
                Some(members[member].codes[row] as usize) == codes[member]
            })
        });
        let one_cause = causes[0] == causes[1];
        estimate.design = Some(Design { chosen, together, pools, exchangeable, one_cause });
        Ok(estimate)
    }

    fn design(&self) -> Result<&Design> {
        self.design.as_ref().ok_or_else(|| Error::Invalid("this needs a joint incidence".into()))
    }

    /// Refuses all but the joint incidence of one cause in both members.
    pub(crate) fn require_one_cause(&self) -> Result<()> {
        require(self.design()?.one_cause, "this needs the same cause in both members")
    }

    /// The counts of one group at each time. With a `start`, of the pairs that are followed past it.
    ///
    /// # Errors
    /// Unless this is a joint incidence with such a group.
    pub fn concordant(
        &self,
        group: usize,
        at: &[f64],
        start: Option<f64>,
    ) -> Result<Vec<Concordant>> {
        check_groups(&[group], self.groups())?;
        Lattice::check(aview1(at).insert_axis(Axis(1)), 1, 1)?;
        let design = self.design()?;
        let Pairs { outcomes, chosen, .. } = Pairs::new(self, design, &[group], start);
        let whole = |&row: &usize| outcomes.iter().all(|member| member.exit[row] > 0);
        let count = |&time: &f64| {
            let (reached, mut pairs) = (count_through(&outcomes[0].times, time) as u32, [0; 3]);
            for row in (0..outcomes[0].rows()).filter(whole) {
                let has = |k: usize| chosen[k][row] && outcomes[k].exit[row] <= reached;
                pairs[usize::from(has(0)) + usize::from(has(1))] += 1;
            }
            let [all, concordant, discordant] = [pairs.iter().sum(), pairs[2], pairs[1]]
                .map(|rows: usize| rows.div_ceil(design.orders()));
            checkpoint().map(|()| Concordant { pairs: all, concordant, discordant })
        };
        at.iter().map(count).collect()
    }

    /// The times by which these shares of some groups' failures of the chosen causes have happened.
    pub(crate) fn failure_quantiles(
        &self,
        groups: &[usize],
        shares: &[f64],
        start: Option<f64>,
    ) -> Result<Vec<f64>> {
        check_groups(groups, self.groups())?;
        let Pairs { outcomes, chosen, .. } = Pairs::new(self, self.design()?, groups, start);
        let mut times = Vec::new();
        for (member, has) in outcomes.iter().zip(&chosen) {
            times.extend((0..has.len()).filter(|&row| has[row]).map(|row| member.time(row)));
        }
        require(!times.is_empty(), "these groups have no failure of the cause")?;
        times.sort_unstable_by(f64::total_cmp);
        Ok(shares.iter().map(|&share| quantile(&times, share)).collect())
    }

    /// For each group, the mean of its two members' own risks at some ascending times, unpooled.
    pub(crate) fn own_risks(
        &self,
        groups: &[usize],
        times: &[f64],
        start: Option<f64>,
    ) -> Result<Vec<Tracked<'_>>> {
        let (design, clusters) = (self.design()?, Mode::Tracked.weights(self.cluster.count())?);
        let line = Lattice::new(vec![times.to_vec()]);
        groups.chunks(1).in_parallel(|group| {
            let pairs = Pairs::new(self, design, group, start).until(line.end(0));
            let [first, second] = pairs.risks(&pairs.weights(self, &clusters))?;
            Ok(first.cumulative(&line).plus(&second.cumulative(&line)).affine(0.0, 0.5))
        })
    }
}
