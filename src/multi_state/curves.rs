//! The chances of some states in some groups, with where the data support them.

use super::markov::Memory;
use super::query::Question;
use super::table::Group;
use super::weighted::{Walk, Weighted};
use super::{StateQuery, StateTable};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Behind, Curves, Family, Nature, Quantity, Scope, Source, Unseen};
use crate::data::{Lattice, States, at_risk, count_through};
use crate::influence::{Mode, Tracked};
use crate::notices::{Concern, Notice, counted, rounded};
use crate::states::Target;

/// First chances from fewer subjects are doubtful, if ten times as many are seen later.
const FEW_AT_START: usize = 20;

/// Some groups of a [`StateTable`], as a [`Source`] of [`Quantity::Probability`] and
/// [`Quantity::TimeInState`]. Its curves run group by group, and within each state by state. The
/// rows at risk are those under observation in any state.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StateCurves<M = Arc<StateTable>> {
    table: M,
    groups: Vec<usize>,
    pub(super) question: Question,
}

impl StateTable {
    /// Every group's chance of some states.
    ///
    /// # Errors
    /// As [`StateCurves::new`].
    pub fn curves(&self, query: &StateQuery) -> Result<StateCurves<&Self>> {
        StateCurves::new(self, (0..self.groups.len()).collect(), query)
    }
}

impl Curves for StateTable {
    fn source(&self) -> impl Source {
        self.curves(&StateQuery::each()).expect("a table has groups and states")
    }
}

impl<M: Borrow<StateTable>> StateCurves<M> {
    /// `table` may be a reference or an owner.
    ///
    /// # Errors
    /// If a group or a state is unknown, the given state is absorbing, or the start is before the
    /// table's own.
    pub fn new(table: M, groups: Vec<usize>, query: &StateQuery) -> Result<Self> {
        let all = table.borrow();
        let known = groups.iter().all(|&group| group < all.groups.len());
        require(known && !groups.is_empty(), "choose one or more groups of the table")?;
        let mut question = query.resolve(all.states())?;
        question.start = all.start_of(question.start)?;
        Ok(Self { table, groups, question })
    }

    pub(super) fn states(&self) -> &States {
        self.table.borrow().states()
    }

    pub(super) fn chosen(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().map(|&group| &self.table.borrow().groups[group])
    }

    /// Some values for each group, once for each of its curves.
    fn by_curve<T: Clone>(&self, values: impl Fn(&Group) -> Result<Vec<T>>) -> Result<Vec<T>> {
        let each = self
            .chosen()
            .map(|group| Ok(vec![values(group)?; self.question.targets.len()].concat()));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The time up to which moves are left out, and that from which time in a state is counted.
    pub(super) fn start(&self, scope: &Scope) -> Result<(Option<f64>, f64)> {
        let start = self.table.borrow().start_of(scope.start.or(self.question.start))?;
        Ok((start, start.unwrap_or(self.table.borrow().origin())))
    }

    /// Each transient state's chance at the start.
    pub(super) fn first<'a>(
        &self,
        group: &Group,
        start: Option<f64>,
        clusters: &Tracked<'a>,
    ) -> Tracked<'a> {
        let Some(given) = self.question.given else {
            let counts = &group.counts;
            return counts.shares(&self.table.borrow().histories, &counts.present(start), clusters);
        };
        Tracked::constant(
            self.states().transient().iter().map(|&k| f64::from(k == given)).collect(),
        )
    }

    /// For each group, the same by state, with a zero after the last.
    fn first_by_state(&self, start: Option<f64>) -> impl Iterator<Item = (&Group, Vec<f64>)> {
        let ones = Tracked::constant(vec![1.0; self.table.borrow().histories.cluster.count()]);
        self.chosen().map(move |group| {
            let (states, first) = (self.states(), self.first(group, start, &ones));
            let chance = |state| states.place(state).map_or(0.0, |place| first.values()[place]);
            (group, (0..=states.names().len()).map(chance).collect())
        })
    }

    /// The notices on few rows: at the start, or in a state that has much of the chance.
    pub(super) fn thin_notices(&self, scope: &Scope) -> Result<Vec<Notice>> {
        let start = self.start(scope)?.0;
        let is_mixed = self.table.borrow().histories.enters_in_several_states;
        let few = |group: &Group| {
            let count = group.counts.present(start).len();
            let is_few =
                (1..FEW_AT_START).contains(&count) && group.course.peak >= 10.0 * count as f64;
            is_few.then(|| {
                Concern::Assumption.says(format!(
                    "The curve begins from the states of {}, since most enter later, and its errors \
                     are too small for so few. Choose a start= by which many have entered.",
                    counted(count, "subject")
                ))
            })
        };
        let at_start =
            self.chosen().filter(|_| is_mixed && self.question.given.is_none()).find_map(few);
        let thin = |(group, first): (&Group, Vec<f64>)| {
            group.course.thin_notice(self.states(), start, &first, scope.ends[0])
        };
        Ok(Vec::from_iter(at_start.or_else(|| self.first_by_state(start).find_map(thin))))
    }

    /// The notice on a Markov assumption that is needed, and that `memory` finds to be broken.
    pub(super) fn markov_notice(
        &self,
        scope: &Scope,
        memory: &dyn Fn() -> Result<Option<Memory>>,
        landmark: &str,
    ) -> Result<Option<Notice>> {
        let (table, start) = (self.table.borrow(), self.start(scope)?.0);
        let is_elsewhere = |given: usize| {
            let others = |group: &Group| {
                let place = |&row: &u32| Some(group.counts.places[row as usize] as usize);
                group
                    .counts
                    .present(start)
                    .iter()
                    .any(|row| place(row) != self.states().place(given))
            };
            self.chosen().any(others)
        };
        // Those who are followed on from an earlier state are seen throughout the shunned one.
        let is_earlier =
            |state| self.question.given.is_some_and(|k| !self.states().reached_from(state)[k]);
        let shunned =
            table.histories.shunned.filter(|&state| !(table.is_landmark && is_earlier(state)));
        let why = match shunned {
            Some(state) => format!(
                "Few enter the study in the state '{}', so those at risk there arrived lately, and the \
                 chances are biased. Let those who are in it already enter too, or use {landmark} \
                 from an earlier state.",
                self.states().names()[state]
            ),
            None if !table.is_landmark && self.question.given.is_some_and(is_elsewhere) => {
                format!(
                    "A chance from a given state assumes that it does not, and may be biased. Use {landmark}."
                )
            }
            None => return Ok(None),
        };
        Ok(memory()?.map(|Memory { name, z }| {
            Concern::Assumption.says(format!(
                "The hazard of '{name}' depends on when its state was entered (z = {}). {why}",
                rounded(z, 3)
            ))
        }))
    }
}

impl<M: Borrow<StateTable> + Sync> Source for StateCurves<M> {
    fn surfaces(&self) -> usize {
        self.groups.len() * self.question.targets.len()
    }

    fn axes(&self) -> usize {
        1
    }

    fn clusters(&self) -> usize {
        self.table.borrow().histories.cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 1, self.surfaces())?;
        self.by_curve(|Group { counts, .. }| {
            let count = |lattice: &Lattice| {
                Ok(at_risk(&[counts.outcome()], 0..counts.sets.rows(), lattice))
            };
            Ok(Lattice::at_points(at, count)?.into_iter().map(|count| count as usize).collect())
        })
    }

    /// Holes are left to the support, which knows which states they matter in.
    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        let after = start.or(self.question.start).unwrap_or(0.0);
        let thin =
            |group: &Group| group.counts.outcome().thin_stretch(0..group.counts.sets.rows(), after);
        let found = self.chosen().filter_map(thin).filter(|stretch| stretch.at_risk > 0);
        Ok(vec![found.min_by(|a, b| a.from.total_cmp(&b.from))])
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        // A group with nobody in it has no values, which its support says.
        self.by_curve(|Group { counts, .. }| match counts.sets.rows() {
            0 => Ok(vec![most]),
            rows => Ok(vec![counts.cluster.among(0..rows, most)]),
        })
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        let is_chosen =
            |k: usize| surface.is_none_or(|index| index / self.question.targets.len() == k);
        let chosen = self.chosen().enumerate().filter(|each| is_chosen(each.0));
        Ok(Lattice::new(vec![chosen.flat_map(|each| each.1.counts.times()).collect()])
            .axes
            .remove(0))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let start = self.question.start.unwrap_or(0.0);
        self.by_curve(|group| {
            let (first, last) = group.course.span;
            Ok(vec![(if first < start { start } else { first }, last)])
        })
    }

    /// The chosen ones are the moves into a curve's states and out of them.
    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let mut found = Vec::new();
        for Group { counts, .. } in self.chosen() {
            let times = counts.times();
            for target in &self.question.targets {
                let all = self.states().transitions().iter().enumerate();
                let crossing =
                    all.filter(|(_, each)| !chosen || target[each.from] != target[each.to]);
                found.extend(at.column(0).iter().map(|&time| {
                    let end = count_through(&times, time) as u32;
                    let made = |(k, _)| counts.points_of(k).partition_point(|&point| point < end);
                    crossing.clone().map(made).sum::<usize>()
                }));
            }
        }
        Ok(found)
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let (start, times) = (self.start(scope)?.0, at.column(0).to_vec());
        let each = self.first_by_state(start).flat_map(|(group, first)| {
            group.course.unseen(self.states(), start, &first, &self.question.targets, &times)
        });
        Ok(Unseen::concat(&Vec::from_iter(each), at.nrows()))
    }

    fn doubts(&self, scope: &Scope) -> Result<Vec<Notice>> {
        let markov =
            self.markov_notice(scope, &|| self.table.borrow().memory(), "landmark=True")?;
        Ok(self.thin_notices(scope)?.into_iter().chain(markov).collect())
    }

    fn is_certain(&self, surface: usize) -> bool {
        let target = &self.question.targets[surface % self.question.targets.len()];
        let reached = self.question.given.map(|given| self.states().reached_from(given));
        let mut possible = (0..target.len()).filter(|&k| reached.as_ref().is_none_or(|all| all[k]));
        let first = possible.next().map(|state| target[state]);
        possible.all(|state| Some(target[state]) == first)
    }

    fn nature(&self) -> Nature {
        let behind = Behind::of_groups(self.table.borrow().groups.len());
        Nature { takes_start: true, behind, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        if scope.quantity != Quantity::Probability {
            return Err(scope.quantity.lacking());
        }
        let (start, clusters) = (self.start(scope)?, mode.weights(self.clusters())?);
        let walks = self.chosen().in_parallel(|group| {
            Ok(Walk::new(&group.counts, &clusters, start, self.first(group, start.0, &clusters)))
        })?;
        let targets =
            self.question.targets.iter().map(|each| Target::of(self.states(), each)).collect();
        Ok(Box::new(Weighted { histories: &self.table.borrow().histories, walks, targets }))
    }
}
