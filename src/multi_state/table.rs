//! The Aalen-Johansen estimate of the chance of each state.

use super::counts::Counts;
use super::course::{self, Course};
use super::histories::{Histories, MoveCounts};
use super::markov::{self, Memory};
use super::query::check_start;
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Causes, Groups, Moves, States, count_through};
use crate::influence::Tracked;
use crate::life_tables::{LifeCurves, LifeTable, TableOptions};
use crate::notices::Notice;
use crate::risk::RiskSets;

/// Aalen and Johansen's estimate of the chance of being in each state, with no covariates.
#[derive(Debug, Clone)]
pub struct MultiState<'a> {
    moves: &'a Moves,
    options: TableOptions<'a>,
}

impl<'a> MultiState<'a> {
    /// One group of independent rows.
    pub fn new(moves: &'a Moves) -> Self {
        Self { moves, options: TableOptions::new() }
    }

    setters!(by, subject, cluster, weights, start);
    setters!(all TableOptions<'a>);

    /// Sorts the rows into risk sets.
    ///
    /// # Errors
    /// If the options are not by row, or hold strata. Also if a subject's rows overlap, go on in
    /// another state than they led to, or go on after an absorbing state.
    pub fn fit(self) -> Result<StateTable> {
        let TableOptions { by, strata, cluster, subject, units, weights, start } = self.options;
        require(strata.is_none(), "a multi-state estimate takes no strata")?;
        let outcome = &self.moves.outcome;
        let units =
            units.map_or_else(|| Units::new(outcome, subject, cluster).map(Arc::new), Ok)?;
        units.check(outcome, false)?;
        let by = Groups::or_single(by, "by", outcome.rows())?;
        let weights = weights.as_ref().map(|weights| weights.view());
        let histories = Arc::new(Histories::new(self.moves, &units, by, weights)?);
        let (notices, table) = rayon::join(
            || histories.notices(&units, &[]),
            || StateTable::new(&histories, start, &|_| true),
        );
        let table = table?;
        let is_empty = table.groups.iter().all(|group| group.counts.sets.rows() == 0);
        require(!is_empty, "no row of positive weight is followed past the start")?;
        Ok(StateTable { notices: notices?, ..table })
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Group {
    pub(super) counts: Counts,
    pub(super) course: Course,
}

/// Ranked histories, from which [`StateCurves`](super::StateCurves) reads the chances of the states.
/// As [`Curves`](crate::curves::Curves), it gives each state within each group.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StateTable {
    pub(super) histories: Arc<Histories>,
    pub(super) groups: Vec<Group>,
    pub(super) start: Option<f64>,
    pub(super) is_landmark: bool,
    notices: Vec<Notice>,
}

impl StateTable {
    /// Of the `chosen` rows that have a positive weight and are followed past the start.
    pub(super) fn new(
        histories: &Arc<Histories>,
        start: Option<f64>,
        chosen: &dyn Fn(usize) -> bool,
    ) -> Result<Self> {
        check_start(start)?;
        let (outcome, states) = (&histories.moves.outcome, &histories.states);
        let passed = start.map_or(0, |start| count_through(&outcome.times, start) as u32);
        let keep =
            |row: usize| outcome.exit[row] > passed && histories.weight(row) > 0.0 && chosen(row);
        let (order, starts) = RiskSets::arrange(&[outcome], &histories.groups, keep);
        let counted = starts.windows(2).in_parallel(|ends| {
            let counts = Counts::new(histories, &order[ends[0] as usize..ends[1] as usize])?;
            course::lines(&counts, states).map(|lines| (counts, lines))
        })?;
        let usual = course::usual(&counted, states);
        let ones = Tracked::constant(vec![1.0; histories.cluster.count()]);
        let groups = counted.into_iter().in_parallel(|(counts, lines)| {
            Ok(Group { course: Course::new(&counts, &lines, states, &usual, &ones), counts })
        })?;
        Ok(Self {
            histories: Arc::clone(histories),
            groups,
            start,
            is_landmark: false,
            notices: Vec::new(),
        })
    }

    /// The estimate from those subjects alone who are under observation just after `start`, and in
    /// the `given` state if there is one. It needs no Markov assumption (Putter and Spitoni 2018).
    /// Without a start, it is the table's own or else the first entry.
    ///
    /// # Errors
    /// If the state is unknown, the start is before the table's own, or the rows have no subjects
    /// though some go on from others.
    pub fn landmark(&self, given: Option<&str>, start: Option<f64>) -> Result<Self> {
        let Histories { moves, states, subject, .. } = &*self.histories;
        let given = given.map(|name| states.state(name)).transpose()?;
        let ends = states.transitions().iter().all(|each| states.is_absorbing(each.to));
        require(
            subject.is_some() || ends,
            "a landmark follows each subject, so it needs subject=",
        )?;
        let start = self.start_of(start)?;
        let subject = Groups::or_separate(subject.clone(), "subject", moves.held.len())?;
        let passed = count_through(&moves.outcome.times, start.unwrap_or(self.origin())) as u32;
        let passed = if start.is_none() && self.origin() == 0.0 { 0 } else { passed };
        let mut chosen = vec![false; subject.count()];
        for row in self.rows().filter(|&row| moves.outcome.span(row).contains(&passed)) {
            chosen[subject.codes[row] as usize] =
                given.is_none_or(|k| moves.held[row] as usize == k);
        }
        let table = Self::new(&self.histories, start, &|row| chosen[subject.codes[row] as usize])?;
        Ok(Self { is_landmark: true, ..table })
    }

    /// The input rows that take part.
    fn rows(&self) -> impl Iterator<Item = usize> {
        self.groups.iter().flat_map(|group| &group.counts.sets.order).map(|&row| row as usize)
    }

    /// The start of a curve, given the one that is asked for.
    pub(super) fn start_of(&self, asked: Option<f64>) -> Result<Option<f64>> {
        let later = asked.zip(self.start).is_none_or(|(asked, fitted)| asked >= fitted);
        require(later, "a curve cannot start before its table does")?;
        Ok(asked.or(self.start))
    }

    /// The first entry in any group.
    pub(super) fn origin(&self) -> f64 {
        self.groups.iter().map(|group| group.course.span.0).fold(f64::INFINITY, f64::min)
    }

    /// Some groups' Nelson-Aalen cumulative hazards of a transition such as `"well->ill"`.
    ///
    /// # Errors
    /// If there is no such transition or group, or nobody is at risk of it after the start.
    pub fn transition(&self, name: &str, groups: Vec<usize>) -> Result<LifeCurves> {
        let histories = &*self.histories;
        let mut outcome = histories.outcome_of(histories.states.transition(name)?);
        let mut weights = vec![0.0; outcome.rows()];
        self.rows().for_each(|row| weights[row] = histories.weight(row));
        outcome.falling = None;
        // These rows were checked as histories, and a subject may make a transition again.
        let units = Units::in_clusters(histories.cluster.clone());
        let options = TableOptions::new().by(histories.groups.clone()).units(units.into());
        let options = self
            .start
            .into_iter()
            .fold(options.weights(Array1::from(weights)), TableOptions::start);
        let table = LifeTable::new(&Causes::single(&outcome, name), options)?;
        LifeCurves::new(Arc::new(table), groups, None)
    }

    /// The transition whose hazard most clearly depends on when its state was entered, if any does.
    pub(super) fn memory(&self) -> Result<Option<Memory>> {
        let histories = &*self.histories;
        if let Some(known) = histories.memory.get() {
            return Ok(known.clone());
        }
        let Histories { moves, states, subject, groups, .. } = histories;
        let arrivals = markov::arrivals(moves, states, subject.as_ref())?;
        let is_entered = |state| states.transitions().iter().any(|each| each.to == state);
        let names = states.transition_names().into_iter().enumerate();
        let tested = names.filter(|each| is_entered(states.transitions()[each.0].from));
        let found = Memory::clearest(tested.in_parallel(|(k, name)| {
            let outcome = histories.outcome_of(k);
            let (order, starts) =
                RiskSets::arrange(&[&outcome], groups, |row| histories.weight(row) > 0.0);
            let weights = Vec::from_iter(order.iter().map(|&row| histories.weight(row as usize)));
            let cluster = histories.cluster.take(&order);
            let sets = RiskSets::new(&[&outcome], order, starts)?;
            Ok(Memory { name, z: markov::score(&sets, [&weights; 2], &cluster, &arrivals) })
        })?)?;
        Ok(histories.memory.get_or_init(|| found).clone())
    }

    /// What is doubtful about the rows.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// The states, and the transitions that were seen.
    pub fn states(&self) -> &States {
        &self.histories.states
    }

    /// What each group was seen to do.
    pub fn counts(&self) -> Vec<MoveCounts> {
        self.groups.iter().map(|group| self.histories.count(&group.counts.sets.order)).collect()
    }

    /// The number of clusters that take part.
    pub fn clusters(&self) -> usize {
        self.histories.cluster.take(&Vec::from_iter(self.rows().map(|row| row as u32))).occupied()
    }
}
