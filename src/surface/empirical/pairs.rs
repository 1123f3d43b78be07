//! The pairs behind one joint incidence: its surface, and how far they support it.

use super::counts::{Counted, Doubles};
use super::together::Together;
use super::{Design, JointSurvival};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Absent, FEW_PAIRS, Followed, Gap, Line, Quantity, Scope, Surface, Unseen};
use crate::data::{Lattice, Outcome, TIE_TOLERANCE, count_through};
use crate::influence::Tracked;
use crate::states::Chain;
use crate::surface::{Jumps, Paired};

/// About so many rows are looked at first for holes.
const SAMPLE: usize = 30_000;

/// The rows of some groups, from a start on.
pub(super) struct Pairs {
    /// The row of the data behind each.
    rows: Vec<u32>,
    orders: usize,
    pub(super) outcomes: [Outcome; 2],
    /// Whether each member fails of its chosen cause.
    pub(super) chosen: [Vec<bool>; 2],
    /// Whether they are seen only because both members reached a late entry, so that a member's
    /// own hazard is biased. From a start on, that is so of anyone whose partner must be known.
    together: bool,
    pub(super) symmetric: bool,
    start: f64,
}

impl Pairs {
    pub(super) fn new(
        data: &JointSurvival,
        design: &Design,
        groups: &[usize],
        start: Option<f64>,
    ) -> Self {
        Self::of_rows(data, design, groups.iter().flat_map(|&group| data.rows_of(group)), start)
    }

    fn of_rows(
        data: &JointSurvival,
        design: &Design,
        rows: impl Iterator<Item = usize>,
        start: Option<f64>,
    ) -> Self {
        let all = &data.outcomes;
        let passed = start.map_or(0, |start| count_through(&all[0].times, start) as u32);
        let is_kept = |&row: &usize| passed == 0 || all.iter().all(|each| each.exit[row] > passed);
        let rows = Vec::from_iter(rows.filter(is_kept).map(|row| row as u32));
        let mut outcomes = [0, 1].map(|k| all[k].take(&rows));
        let entries = outcomes.iter_mut().flat_map(|each| each.entry.iter_mut().flatten());
        entries.filter(|entry| **entry <= passed).for_each(|entry| *entry = 0);
        for each in &mut outcomes {
            each.entry.take_if(|entries| entries.iter().all(|&entry| entry == 0));
        }
        let late = outcomes.iter().any(|each| each.entry.is_some());
        let has = |k: usize, row: usize| all[k].event[row] && design.chosen[k][row];
        Self {
            chosen: [0, 1].map(|k| tabulate(rows.len(), |row| has(k, rows[row] as usize))),
            together: late && (design.together || passed > 0),
            symmetric: design.is_symmetric(),
            start: start.unwrap_or(0.0),
            orders: design.orders(),
            rows,
            outcomes,
        }
    }

    /// With the failures after a time left out, since no earlier value rests on them.
    pub(super) fn until(mut self, end: f64) -> Self {
        let last = count_through(&self.outcomes[0].times, end) as u32;
        for Outcome { event, exit, .. } in &mut self.outcomes {
            event.iter_mut().zip(exit).for_each(|(fails, exit)| *fails &= *exit <= last);
        }
        self
    }

    /// The weight of each, from the multipliers of the `clusters`.
    pub(super) fn weights<'a>(&self, data: &JointSurvival, clusters: &Tracked<'a>) -> Tracked<'a> {
        let given = tabulate(self.rows.len(), |k| data.weights[self.rows[k] as usize]);
        let drawn = clusters.take(data.cluster.take(&self.rows).codes);
        if given.iter().all(|&weight| weight == 1.0) { drawn } else { drawn.scaled(given) }
    }

    /// The time to the pair's first failure, while both members are under observation.
    pub(super) fn first_failure(&self) -> Outcome {
        let [a, b] = &self.outcomes;
        a.respanned((0..a.rows()).map(|row| {
            let (entry, exit) =
                (a.span(row).start.max(b.span(row).start), a.exit[row].min(b.exit[row]));
            (entry..exit, [a, b].iter().any(|each| each.event[row] && each.exit[row] == exit))
        }))
    }

    /// What is found for each member, which is found once if they are alike.
    pub(super) fn of_each<T: Clone>(&self, find: impl Fn(usize) -> Result<T>) -> Result<[T; 2]> {
        let first = find(0)?;
        Ok([first.clone(), if self.symmetric { first } else { find(1)? }])
    }

    /// Each member's hazards of the other causes and of the chosen one.
    fn margins<'a>(&self, weights: &Tracked<'a>) -> Result<[Chain<'a>; 2]> {
        self.of_each(|k| {
            let counted = Counted::new(&self.outcomes[k], weights);
            let [other, chosen] =
                [false, true].map(|has| counted.hazard(|row| self.chosen[k][row] == has));
            Ok(Chain::competing(other.times[0].clone(), vec![other.sizes, chosen.sizes], 1))
        })
    }

    /// The steps of each member's own risk.
    pub(super) fn risks<'a>(&self, weights: &Tracked<'a>) -> Result<[Jumps<'a>; 2]> {
        if self.together {
            let surface = Together::new(self, weights)?;
            return self.of_each(|k| Ok(surface.risk(k)));
        }
        let margins = self.margins(weights)?;
        self.of_each(|k| {
            let times = Lattice { axes: vec![margins[k].times.to_vec()] };
            let steps = margins[k].read(Quantity::Incidence, &times)?.increments();
            Ok(Jumps::new(times.axes, steps))
        })
    }

    fn surface<'a>(&self, weights: &Tracked<'a>) -> Result<Box<dyn Surface<'a> + 'a>> {
        let whole = |row: usize| self.outcomes.iter().all(|each| each.exit[row] > 0);
        if !(0..weights.len()).any(|row| whole(row) && weights.values()[row] > 0.0) {
            return Ok(Box::new(Absent));
        }
        if self.together {
            return Ok(Box::new(Together::new(self, weights)?));
        }
        let doubles = Doubles::new(&self.outcomes, weights, self.symmetric);
        let [first, second] = [0, 1].map(|member| doubles.flags(member, &self.chosen));
        let chosen = first.into_iter().zip(second).map(|(a, b)| f64::from(a & b)).collect();
        Ok(Box::new(Paired::new(self.margins(weights)?, doubles.hazard()?, chosen)))
    }

    /// The curves on which the estimate rests.
    fn curves(&self) -> Vec<Cow<'_, Outcome>> {
        match self.together {
            true => vec![Cow::Owned(self.first_failure())],
            false => self.outcomes.iter().map(Cow::Borrowed).collect(),
        }
    }

    pub(super) fn thin_stretch(&self) -> Option<ThinStretch> {
        let mut curves = self.curves();
        curves.truncate(3 - self.orders);
        let found =
            curves.iter().filter_map(|curve| curve.thin_stretch(0..curve.rows(), self.start));
        found.min_by(|a, b| a.from.total_cmp(&b.from))
    }

    /// For the joint values at some points, or for one member's own.
    fn holes(&self, member: Option<usize>, at: ArrayView2<f64>) -> Unseen {
        let mut all = Unseen::default();
        if self.outcomes.iter().all(|each| each.entry.is_none()) {
            return all;
        }
        // Each double failure's mass rests on all those in the square that it spans.
        let reach = |(point, axis): (usize, usize)| match member {
            Some(member) => at[(point, member)],
            None if self.together => at[(point, 0)].max(at[(point, 1)]),
            None => at[(point, axis)],
        };
        let (at, rows) = (Array2::from_shape_fn(at.dim(), reach), 0..self.rows.len());
        for (axis, curve) in self.curves().iter().enumerate() {
            if self.together || member.is_none_or(|member| member == axis) {
                let line = Line::new(&curve.changes(rows.clone()));
                all = all.or(&line.unseen(Some(self.start), at.column(axis).into_iter().copied()));
            }
        }
        if member.is_some() && !self.together {
            return all;
        }
        let mut of_cause = self.outcomes.clone();
        of_cause.iter_mut().zip(&self.chosen).for_each(|(each, has)| each.event.clone_from(has));
        let followed = |outcomes| Followed { outcomes, rows: rows.clone() };
        let both = followed(Vec::from_iter(&self.outcomes));
        [&self.outcomes, &of_cause].into_iter().fold(all, |all, [a, b]| {
            all.or(&both.unseen_jointly(&[followed(vec![a]), followed(vec![b])], at.view()))
        })
    }

    /// The points at which under [`FEW_PAIRS`] are left, if some were lost to view on the way.
    fn dwindled(&self, at: ArrayView2<f64>) -> Result<Unseen> {
        let both = Followed { outcomes: Vec::from_iter(&self.outcomes), rows: 0..self.rows.len() };
        let counts = super::count_at_risk(&[both], at)?;
        let lost_from = self.outcomes.each_ref().map(|member| {
            let censored =
                (0..member.rows()).filter(|&row| member.exit[row] > 0 && !member.event[row]);
            let first = censored.map(|row| member.time(row)).fold(f64::INFINITY, f64::min);
            if member.entry.is_some() { 0.0 } else { first * (1.0 + TIE_TOLERANCE) }
        });
        Ok(Unseen::of(at.outer_iter().zip(counts).map(|(point, count)| {
            let partial = point.iter().zip(lost_from).any(|(&time, lost)| time > lost);
            (partial && count < FEW_PAIRS * self.orders).then_some((1.0, Gap::FewPairs))
        })))
    }
}

/// The support of one group's joint values at some points, or of one member's own.
pub(super) fn unseen(
    data: &JointSurvival,
    design: &Design,
    (group, member): (usize, Option<usize>),
    scope: &Scope,
    at: ArrayView2<f64>,
) -> Result<Unseen> {
    let is_delicate = scope.quantity == Quantity::Tetrachoric;
    let of_every = |step: usize| {
        let pairs = Pairs::of_rows(data, design, data.rows_of(group).step_by(step), scope.start);
        let holes = pairs.holes(member, at);
        Ok::<_, Error>(if is_delicate { holes.or(&pairs.dwindled(at)?) } else { holes })
    };
    if data.outcomes[0].entry.is_none() && !is_delicate {
        return Ok(Unseen::default());
    }
    // A part of the pairs has all the holes of the whole.
    let step = (data.rows_of(group).len() / SAMPLE) | 1;
    let found = of_every(step)?;
    if step == 1 || found.shares.iter().all(|&share| share < 0.01) {
        Ok(found)
    } else {
        of_every(1)
    }
}

/// The steps of the two risks in a pool of groups.
fn pooled<'a>(
    data: &JointSurvival,
    pairs_of: &dyn Fn(&[usize]) -> Pairs,
    groups: &[usize],
    clusters: &Tracked<'a>,
) -> Result<[Vec<Jumps<'a>>; 2]> {
    let all = pairs_of(groups);
    let weights = all.weights(data, clusters);
    if !all.together {
        return Ok(all.risks(&weights)?.map(|risk| vec![risk]));
    }
    // Groups differ in their dependence, so who is left at an age is no sample of their mixture.
    let (total, mut parts) = (weights.sum(), [Vec::new(), Vec::new()]);
    for pairs in groups.chunks(1).map(pairs_of) {
        let weights = pairs.weights(data, clusters);
        let share = weights.sum().share_of(&total);
        for (part, risk) in parts.iter_mut().zip(pairs.risks(&weights)?) {
            part.push(risk.with_sizes(risk.sizes.times(&share)));
        }
    }
    Ok(parts)
}

/// A joint incidence whose margins are sums of given steps.
struct Pooled<'a> {
    own: Box<dyn Surface<'a> + 'a>,
    margins: [Vec<Jumps<'a>>; 2],
}

impl<'a> Surface<'a> for Pooled<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        let margin = |axis: usize| {
            let each = self.margins[axis].iter().map(|steps| steps.along(axis, lattice));
            each.reduce(|sum, more| sum.plus(&more)).ok_or_else(|| quantity.lacking())
        };
        match quantity {
            Quantity::FirstIncidence => margin(0),
            Quantity::SecondIncidence => margin(1),
            _ if quantity.is_of_incidences() => quantity.derive(self, lattice),
            _ => self.own.read(quantity, lattice),
        }
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        let shared = self.margins[axis].iter().flat_map(|steps| steps.times[0].iter().copied());
        Lattice::new(vec![shared.chain(self.own.steps(axis)).collect()]).axes.remove(0)
    }
}

/// One group's surface, or one member's curves. `members` are the axes.
pub(super) fn surface<'a>(
    data: &JointSurvival,
    design: &Design,
    group: usize,
    members: &[usize],
    clusters: &Tracked<'a>,
    scope: &Scope,
) -> Result<Box<dyn Surface<'a> + 'a>> {
    let end = scope.ends.iter().copied().fold(0.0, f64::max);
    let pairs_of = |groups: &[usize]| Pairs::new(data, design, groups, scope.start).until(end);
    let mut pairs = pairs_of(&[group]);
    let weights = pairs.weights(data, clusters);
    if let [member] = *members {
        let message = "with a joint entry or pooled margins, read a member's risk on both axes";
        require(!pairs.together && design.pools.is_none(), message)?;
        return Ok(Box::new(pairs.margins(&weights)?[member].clone()));
    }
    if members[0] == 1 {
        pairs.outcomes.reverse();
        pairs.chosen.reverse();
    }
    let own = pairs.surface(&weights)?;
    let Some(pools) = &design.pools else { return Ok(own) };
    let groups = Vec::from_iter((0..pools.len()).filter(|&other| pools[other] == pools[group]));
    let mut margins = pooled(data, &pairs_of, &groups, clusters)?;
    margins.rotate_left(members[0]);
    Ok(Box::new(Pooled { own, margins }))
}
