//! One group's rows, sorted by state and by transition, and the hazards that they give.

use super::histories::Histories;
use crate::common::*;
use crate::data::{Groups, Outcome, count_through};
use crate::influence::Tracked;
use crate::risk::{RiskSets, Sweeps};
use crate::states::counting::hazard;

/// Some of a group's rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Members {
    cluster: Arc<Vec<u32>>,
    weights: Option<Vec<f64>>,
}

impl Members {
    fn new(histories: &Histories, rows: &[u32]) -> Self {
        let weights = |all: &Vec<f64>| rows.iter().map(|&row| all[row as usize]).collect();
        let cluster = Arc::new(histories.cluster.take(rows).codes);
        Self { cluster, weights: histories.weights.as_ref().map(weights) }
    }

    fn weights<'a>(&self, clusters: &Tracked<'a>) -> Tracked<'a> {
        let drawn = clusters.take(Arc::clone(&self.cluster));
        self.weights.clone().map_or_else(|| drawn.clone(), |weights| drawn.scaled(weights))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Counts {
    /// Its points are the times of all moves.
    pub(super) sets: RiskSets,
    pub(super) cluster: Groups,
    /// By row: its position among the transient states.
    pub(super) places: Vec<u8>,
    /// By transient state.
    held: Vec<(Members, Sweeps)>,
    /// By transition: its state's position, the rows that make it, and their points.
    made: Vec<(usize, Members, Arc<Vec<u32>>)>,
}

/// By transient state the weight at risk at each point, and by transition the hazard there.
pub(super) struct Hazards<'a> {
    pub(super) at_risk: Vec<Tracked<'a>>,
    pub(super) jumps: Vec<Tracked<'a>>,
}

impl Counts {
    /// `rows` are in order of falling time.
    pub(super) fn new(histories: &Histories, rows: &[u32]) -> Result<Self> {
        let (moves, states) = (&histories.moves, &histories.states);
        let sets = RiskSets::unswept(&moves.outcome, rows.to_vec())?;
        let place = |state: usize| states.place(state).unwrap_or(0);
        let by_state: Vec<u8> = (0..states.names().len()).map(|state| place(state) as u8).collect();
        let places = tabulate(rows.len(), |k| by_state[moves.held[rows[k] as usize] as usize]);
        let inputs = |own: &[u32]| Vec::from_iter(own.iter().map(|&k| rows[k as usize]));
        let held = (0..states.transient().len()).in_parallel(|place| {
            let own = rows_in(&places, place);
            let span = |k: usize| (own[k], sets.outcomes[0].span(own[k] as usize));
            Ok((Members::new(histories, &inputs(&own)), sets.sweeps_over(own.len(), span)))
        })?;
        let mut made = vec![(Vec::new(), Vec::new()); states.transitions().len()];
        for point in 0..sets.points() {
            for row in sets.failures_at(point).map(|(_, row)| rows[row]) {
                let (own, points) = &mut made[histories.transition(row as usize)];
                own.push(row);
                points.push(point as u32);
            }
        }
        let made = made.into_iter().zip(states.transitions()).map(|((own, points), transition)| {
            (place(transition.from), Members::new(histories, &own), Arc::new(points))
        });
        Ok(Self { made: made.collect(), cluster: histories.cluster.take(rows), sets, places, held })
    }

    pub(super) fn outcome(&self) -> &Outcome {
        &self.sets.outcomes[0]
    }

    pub(super) fn times(&self) -> Vec<f64> {
        (0..self.sets.points()).map(|point| self.sets.time(point, 0)).collect()
    }

    /// The outcome of the rows in one transient state.
    pub(super) fn outcome_in(&self, place: usize) -> Outcome {
        self.outcome().take(&rows_in(&self.places, place))
    }

    /// The points at which a transition is made, with repeats.
    pub(super) fn points_of(&self, transition: usize) -> &[u32] {
        &self.made[transition].2
    }

    /// The number of rows of one transient state at each point.
    pub(super) fn rows_at_risk(&self, place: usize) -> Vec<f64> {
        self.held[place].1.gather(self.sets.points(), |_| Some([1.0])).into_flattened()
    }

    pub(super) fn hazards<'a>(&'a self, clusters: &Tracked<'a>) -> Hazards<'a> {
        let points = self.sets.points();
        let at_risk =
            self.held.iter().map(|(rows, sweeps)| rows.weights(clusters).at_risk(sweeps, points));
        let at_risk: Vec<_> = at_risk.collect();
        let jumps = self.made.iter().map(|(place, rows, made)| {
            hazard(&rows.weights(clusters).sum_into(Arc::clone(made), points), &at_risk[*place])
        });
        Hazards { jumps: jumps.collect(), at_risk }
    }

    /// The rows under observation just after a time, or else the next to enter.
    pub(super) fn present(&self, start: Option<f64>) -> Vec<u32> {
        let outcome = self.outcome();
        let passed = start.map_or(0, |start| count_through(&outcome.times, start) as u32);
        let later = 0..outcome.exit.partition_point(|&exit| exit > passed);
        let begun = later.clone().map(|row| outcome.span(row).start).min().unwrap_or(0).max(passed);
        later.filter(|&row| outcome.span(row).start <= begun).map(|row| row as u32).collect()
    }

    /// Each transient state's share of some rows. NaN if they have no weight.
    pub(super) fn shares<'a>(
        &self,
        histories: &Histories,
        rows: &[u32],
        clusters: &Tracked<'a>,
    ) -> Tracked<'a> {
        let inputs = Vec::from_iter(rows.iter().map(|&row| self.sets.order[row as usize]));
        let places = Vec::from_iter(rows.iter().map(|&row| u32::from(self.places[row as usize])));
        let sums =
            Members::new(histories, &inputs).weights(clusters).sum_into(places, self.held.len());
        let shares = sums.over(&sums.sum());
        // A state that holds everybody does so under any weights.
        if shares.values().contains(&1.0) { shares.frozen() } else { shares }
    }
}

fn rows_in(places: &[u8], place: usize) -> Vec<u32> {
    (0..places.len() as u32).filter(|&row| places[row as usize] as usize == place).collect()
}
