//! Where a group's states have nobody at risk, and how much that hides.
//!
//! The estimate counts a state's hazards as zero while nobody is in it. To judge that, the chances
//! are carried forward twice: as they are estimated, and with each such hole given the rates that
//! are seen near it. A hole in a state that has no chance then changes nothing.

use super::counts::Counts;
use crate::common::*;
use crate::curves::{Gap, Line, Unseen};
use crate::data::{Lattice, States, TIE_TOLERANCE};
use crate::influence::Tracked;
use crate::notices::{Concern, Notice, counted, percent, rounded};

/// A hole is filled in steps of about this much hazard, and in at most so many.
const FILLING: (f64, f64) = (0.005, 1000.0);
/// One row stands for too much if it carries over this share of all, in a state that later has so
/// many rows.
const THIN: (f64, f32) = (0.2, 50.0);

/// A share of one state that moves to another at one time.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Step {
    time: f64,
    from: u8,
    /// One past the last state for a move that was never seen.
    to: u8,
    hazard: f64,
    /// The rows at risk, of which there are none in a hole.
    rows: f32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Hole {
    state: usize,
    from: f64,
    to: f64,
    /// The rate of leaving, and the share of that for each next state.
    rate: f64,
    exits: Arc<Vec<(usize, f64)>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Course {
    steps: Vec<Step>,
    holes: Vec<Hole>,
    /// The most rows that are under observation at once.
    pub(super) peak: f64,
    /// The first entry and the last exit.
    pub(super) span: (f64, f64),
}

/// By transient state, who was in it when.
pub(super) fn lines(counts: &Counts, states: &States) -> Result<Vec<Line>> {
    (0..states.transient().len()).in_parallel(|place| {
        let outcome = counts.outcome_in(place);
        Ok(Line::new(&outcome.changes(0..outcome.rows())))
    })
}

/// By transient state: its rate of leaving over all groups, and each next state's share of that.
/// A state that was never seen to be left is given one move, in the time that was spent there.
pub(super) type Usual = Vec<(f64, Arc<Vec<(usize, f64)>>)>;

pub(super) fn usual(groups: &[(Counts, Vec<Line>)], states: &States) -> Usual {
    let total =
        |place: usize, k: usize| groups.iter().map(|group| group.1[place].totals()[k]).sum::<f64>();
    let overall =
        |k: usize| (0..states.transient().len()).map(|place| total(place, k)).sum::<f64>();
    let of_state = |(place, &state): (usize, &usize)| {
        let (moves, time) = (total(place, 0), total(place, 1));
        if moves == 0.0 {
            return (
                time.recip().min(overall(0) / overall(1)),
                Arc::new(vec![(states.names().len(), 1.0)]),
            );
        }
        let made = |k: usize| groups.iter().map(|group| group.0.points_of(k).len()).sum::<usize>();
        let exits = states.transitions().iter().enumerate().filter(|each| each.1.from == state);
        (moves / time, Arc::new(exits.map(|(k, each)| (each.to, made(k) as f64 / moves)).collect()))
    };
    states.transient().iter().enumerate().map(of_state).collect()
}

/// Carries some chances through the steps, and gives them at each of some rising times.
fn walk(
    steps: &[Step],
    mut chances: Vec<f64>,
    times: &[f64],
    mut visit: impl FnMut(&Step, f64),
) -> Vec<Vec<f64>> {
    let (mut tied, mut before) =
        (steps.chunk_by(|a, b| a.time == b.time).peekable(), chances.clone());
    let at = |&time: &f64| {
        while let Some(steps) = tied.next_if(|steps| steps[0].time <= time * (1.0 + TIE_TOLERANCE))
        {
            steps.iter().for_each(|step| before[step.from as usize] = chances[step.from as usize]);
            for step in steps {
                let chance = before[step.from as usize];
                visit(step, chance);
                chances[step.from as usize] -= chance * step.hazard;
                chances[step.to as usize] += chance * step.hazard;
            }
        }
        chances.clone()
    };
    times.iter().map(at).collect()
}

impl Course {
    /// `clusters` holds a one for each.
    pub(super) fn new(
        counts: &Counts,
        lines: &[Line],
        states: &States,
        usual: &Usual,
        clusters: &Tracked<'static>,
    ) -> Self {
        let (times, jumps) = (counts.times(), counts.hazards(clusters).jumps);
        let rows: Vec<_> = (0..lines.len()).map(|place| counts.rows_at_risk(place)).collect();
        let mut steps = Vec::new();
        for (k, each) in states.transitions().iter().enumerate() {
            let rows = &rows[states.place(each.from).unwrap_or(0)];
            let points = counts.points_of(k).chunk_by(|a, b| a == b).map(|tied| tied[0] as usize);
            let (from, to, hazards) = (each.from as u8, each.to as u8, jumps[k].values());
            steps.extend(points.map(|d| Step {
                time: times[d],
                from,
                to,
                hazard: hazards[d],
                rows: rows[d] as f32,
            }));
        }
        steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        let span = counts.outcome().follow_up(0..counts.sets.rows());
        let mut holes = Vec::new();
        for ((line, &state), (otherwise, exits)) in lines.iter().zip(states.transient()).zip(usual)
        {
            for [from, to, near] in line.vacancies().into_iter().filter(|hole| hole[0] < span.1) {
                let rate = if near > 0.0 && near.is_finite() { near } else { *otherwise };
                holes.push(Hole {
                    state,
                    from,
                    to: to.min(span.1),
                    rate,
                    exits: Arc::clone(exits),
                });
            }
        }
        let peak =
            (0..times.len()).map(|d| rows.iter().map(|own| own[d]).sum()).fold(1.0, f64::max);
        Self { steps, holes, peak, span }
    }

    fn after(&self, start: Option<f64>) -> &[Step] {
        let is_past =
            |step: &Step| start.is_some_and(|start| step.time <= start * (1.0 + TIE_TOLERANCE));
        &self.steps[self.steps.partition_point(is_past)..]
    }

    /// The steps after a time, with those that fill the holes.
    fn filled(&self, start: Option<f64>, origin: f64) -> Vec<Step> {
        let mut steps = self.after(start).to_vec();
        for hole in self.holes.iter().filter(|hole| hole.to > origin * (1.0 + TIE_TOLERANCE)) {
            let (from, length) = (hole.from.max(origin), hole.to - hole.from.max(origin));
            let count = (hole.rate * length / FILLING.0).ceil().clamp(1.0, FILLING.1);
            let lost = -(-hole.rate * length / count).exp_m1();
            for time in (0..count as usize).map(|k| from + length * (k as f64 + 0.5) / count) {
                let step = |&(to, share): &(usize, f64)| Step {
                    time,
                    from: hole.state as u8,
                    to: to as u8,
                    hazard: lost * share,
                    rows: 0.0,
                };
                steps.extend(hole.exits.iter().map(step));
            }
        }
        steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        steps
    }

    /// For each target, how much of its value at each time rests on holes. `first` holds each
    /// state's chance at the start, and a zero.
    pub(super) fn unseen(
        &self,
        states: &States,
        start: Option<f64>,
        first: &[f64],
        targets: &[Vec<bool>],
        at: &[f64],
    ) -> Vec<Unseen> {
        let (origin, slack) = (start.unwrap_or(self.span.0), 1.0 + TIE_TOLERANCE);
        if self.span.1.is_nan() || start.is_some() && origin * slack >= self.span.1 {
            let gap =
                Gap::After(if self.span.1.is_nan() { start.unwrap_or(0.0) } else { self.span.1 });
            return vec![Unseen::of(at.iter().map(|_| Some((1.0, gap)))); targets.len()];
        }
        let times = Lattice::new(vec![at.to_vec()]).axes.remove(0);
        // By state: the chance that its holes let go, and the largest such step with its time.
        let mut missed = vec![(0.0, 0.0, 0.0); first.len()];
        let plain = walk(self.after(start), first.to_vec(), &times, |_, _| ());
        let filled = walk(&self.filled(start, origin), first.to_vec(), &times, |step, chance| {
            let (own, mass) = (
                &mut missed[step.from as usize],
                chance * step.hazard * f64::from(step.rows == 0.0),
            );
            *own = if mass > own.1 {
                (own.0 + mass, mass, step.time)
            } else {
                (own.0 + mass, own.1, own.2)
            };
        });
        let state =
            (0..missed.len()).max_by(|&a, &b| missed[a].0.total_cmp(&missed[b].0)).unwrap_or(0);
        let is_worst =
            |hole: &&Hole| hole.state == state && (hole.from..=hole.to).contains(&missed[state].2);
        let gap = self.holes.iter().find(is_worst).map(|hole| match hole {
            _ if hole.to == self.span.1 => Gap::After(hole.from),
            _ if hole.from == 0.0 => Gap::Before(hole.to),
            _ => Gap::Between(hole.from, hole.to),
        });
        let of_target = |target: &Vec<bool>| {
            let value = |all: &[f64]| {
                all.iter().zip(target).filter(|each| *each.1).map(|each| each.0).sum::<f64>()
            };
            let share = |&t: &f64| {
                if t * slack < origin {
                    return Some((1.0, Gap::Before(origin)));
                }
                let k = times.partition_point(|&time| time < t);
                let (p, q) = (value(&plain[k]), value(&filled[k]));
                // A change that is smaller than one subject's share is no reason to withhold a value.
                Some((
                    (p - q).abs() / (p.min(1.0 - p).max(q.min(1.0 - q)) + 10.0 / self.peak),
                    gap?,
                ))
            };
            let unseen = Unseen::of(at.iter().map(share));
            let is_of_state = unseen.worst.is_some_and(|worst| Some(worst.1) == gap);
            Unseen { state: states.names().get(state).filter(|_| is_of_state).cloned(), ..unseen }
        };
        targets.iter().map(of_target).collect()
    }

    /// The notice on the first move before `end` that carries too much, for want of rows that enter
    /// later.
    pub(super) fn thin_notice(
        &self,
        states: &States,
        start: Option<f64>,
        first: &[f64],
        end: f64,
    ) -> Option<Notice> {
        let (mut crowded, mut found) = (vec![0.0; first.len()], None);
        self.steps
            .iter()
            .filter(|step| step.rows >= THIN.1)
            .for_each(|step| crowded[step.from as usize] = step.time);
        walk(self.after(start), first.to_vec(), &[end], |step, chance| {
            let is_thin =
                chance > THIN.0 * f64::from(step.rows) && step.time < crowded[step.from as usize];
            found = found.or(is_thin.then_some((*step, chance)));
        });
        found.map(|(step, chance)| {
            Concern::Assumption.says(format!(
                "At time {} the state '{}' has a chance of {} and only {} at risk, before more enter. \
                 A move there counts for too much, and the errors do not show it. Start the curve later, with start=.",
                rounded(step.time, 6),
                states.names()[step.from as usize],
                percent(chance),
                counted(step.rows as usize, "row")
            ))
        })
    }
}
