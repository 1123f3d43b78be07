//! A Cox model for each transition.

use super::fit::{MultiStateFit, Slot};
use super::histories::Histories;
use crate::common::*;
use crate::data::{Aliases, Covariates, Groups, Moves, Outcome};
use crate::hazards::{Hazard, HazardModel, Options, Varying, varying_of};
use crate::notices::{Concern, Notice, counted, quoted};

/// A part with fewer moves than this for each term keeps its terms only if it converges.
const MOVES_PER_TERM: usize = 3;

/// A Cox model for the hazard of each transition, under one sandwich.
///
/// Each transition is a part with a name like `"well->ill"`. One with too few moves for its terms
/// is fitted without them, and a notice says so.
#[derive(Clone)]
pub struct MultiStateCox<'a> {
    moves: &'a Moves,
    covariates: Covariates<'a>,
    by_part: Vec<(String, Covariates<'a>)>,
    pools: Vec<(String, Vec<String>)>,
    options: Options<'a>,
}

/// One transition, or a pool of several.
struct Planned<'p, 'a> {
    name: String,
    transitions: Vec<usize>,
    outcome: Outcome,
    /// In a pool: the input row behind each row, and the indicators of all transitions but the first.
    stacked: Option<(Vec<u32>, Covariates<'static>)>,
    covariates: &'p Covariates<'a>,
    varying: Vec<Varying<'a>>,
    moves: usize,
    /// Whether it is fitted without its terms.
    is_bare: bool,
}

impl<'p, 'a> Planned<'p, 'a> {
    fn new(
        name: String,
        transitions: Vec<usize>,
        histories: &Histories,
        covariates: &'p Covariates<'a>,
    ) -> Self {
        let mut outcomes = Vec::from_iter(transitions.iter().map(|&k| histories.outcome_of(k)));
        let made = |outcome: &Outcome| {
            (0..outcome.rows()).filter(|&k| outcome.event[k] && histories.weight(k) > 0.0).count()
        };
        let (moves, mut stacked) = (outcomes.iter().map(made).sum(), None);
        if transitions.len() > 1 {
            let held = |outcome: &Outcome| {
                (0..).zip(outcome.observed()).filter(|row| row.1).map(|row| row.0).collect()
            };
            let rows: Vec<Vec<u32>> = outcomes.iter().map(held).collect();
            let (names, mut indicators) = (histories.states.transition_names(), Covariates::none());
            for (k, &transition) in transitions.iter().enumerate().skip(1) {
                let column =
                    rows.iter().enumerate().flat_map(|(j, own)| vec![f64::from(j == k); own.len()]);
                indicators = indicators.with(&names[transition], Array1::from_iter(column));
            }
            let each =
                Vec::from_iter(outcomes.iter().zip(&rows).map(|(outcome, own)| outcome.take(own)));
            (outcomes, stacked) =
                (vec![Outcome::stack(&Vec::from_iter(&each))], Some((rows.concat(), indicators)));
        }
        let (outcome, varying) = (outcomes.swap_remove(0), Vec::new());
        Self { name, transitions, outcome, stacked, covariates, varying, moves, is_bare: false }
    }

    fn names(&self) -> Vec<String> {
        self.covariates.terms().into_iter().map(|term| term.0.clone()).collect()
    }

    fn terms(&self) -> usize {
        self.names().len() + self.varying.len()
    }

    fn is_sparse(&self) -> bool {
        !self.is_bare && self.moves < MOVES_PER_TERM * self.terms()
    }

    /// Any of its own terms may be left out.
    fn hazard<'h>(&'h self, options: &Options<'a>) -> Hazard<'h> {
        let (mut covariates, mut options): (_, Options<'h>) = (Covariates::none(), options.clone());
        options.varying = if self.is_bare { Vec::new() } else { self.varying.clone() };
        if !self.is_bare {
            covariates = self.covariates.into();
        }
        if let Some((rows, indicators)) = &self.stacked {
            let own = covariates.take(rows);
            let with = |all: Covariates<'h>, (name, column): (String, _)| all.with(&name, column);
            covariates = own.names.into_iter().zip(own.columns).fold(indicators.into(), with);
            options = options.take(rows);
        }
        covariates.droppable = self.names();
        Hazard::new(&self.name, &[&self.outcome], covariates, options)
    }
}

impl<'a> MultiStateCox<'a> {
    /// The same covariates for each transition.
    pub fn new(moves: &'a Moves, covariates: Covariates<'a>) -> Self {
        Self { moves, covariates, by_part: Vec::new(), pools: Vec::new(), options: Options::new() }
    }

    setters!(subject, cluster, strata, weights, offset, varying, ties, options);

    /// Gives one transition or pool its own covariates. They are by row of the moves, and are read
    /// in the rows that are at risk of it.
    #[must_use]
    pub fn covariates(mut self, part: &str, covariates: Covariates<'a>) -> Self {
        self.by_part.push((part.to_owned(), covariates));
        self
    }

    /// Makes one part of some transitions, with one set of coefficients and proportional baselines.
    /// Each transition after the first has a term under its name: its log ratio to the first.
    #[must_use]
    pub fn pool(mut self, name: &str, transitions: &[&str]) -> Self {
        self.pools
            .push((name.to_owned(), transitions.iter().map(|&each| each.to_owned()).collect()));
        self
    }

    /// The transitions that are in no pool, and then the pools.
    fn plan(&self, histories: &Histories) -> Result<Vec<Planned<'_, 'a>>> {
        let (states, mut pools) = (&histories.states, Vec::new());
        for (name, members) in &self.pools {
            let members =
                members.iter().map(|each| states.transition(each)).collect::<Result<Vec<_>>>()?;
            require(!members.is_empty(), "a pool needs some transitions")?;
            pools.push((name.clone(), members));
        }
        let pooled =
            |k: usize| pools.iter().flat_map(|pool| &pool.1).filter(|&&member| member == k).count();
        require(
            (0..states.transitions().len()).all(|k| pooled(k) < 2),
            "a transition is pooled twice",
        )?;
        let alone =
            states.transition_names().into_iter().zip(0..).filter(|each| pooled(each.1) == 0);
        let parts = Vec::from_iter(alone.map(|(name, k)| (name, vec![k])).chain(pools.clone()));
        let count = |name: &String| parts.iter().filter(|part| part.0 == *name).count();
        require(parts.iter().all(|part| count(&part.0) == 1), "a pool needs a name of its own")?;
        for (name, given) in &self.by_part {
            require(count(name) == 1, &format!("the model has no part '{name}'"))?;
            given.check_lengths(self.moves.held.len())?;
        }
        let varying = varying_of(&self.options.varying, parts.iter().map(|part| (&*part.0, 1)))?;
        parts.into_iter().zip(varying).in_parallel(|((name, transitions), varying)| {
            let own = self.by_part.iter().rfind(|given| given.0 == name);
            let part = Planned::new(
                name,
                transitions,
                histories,
                own.map_or(&self.covariates, |own| &own.1),
            );
            let part = Planned { varying, ..part };
            Ok(Planned { is_bare: part.moves < part.terms(), ..part })
        })
    }

    /// Fits each transition to the rows in its state, which the other moves censor.
    ///
    /// # Errors
    /// As [`Cox::fit`](crate::hazards::Cox::fit) and [`MultiState::fit`](super::MultiState::fit), and
    /// if a part or a pooled transition is unknown.
    pub fn fit(&self) -> Result<MultiStateFit> {
        let (mut options, rows) = (self.options.clone(), self.moves.held.len());
        let units = options.settle(&self.moves.outcome, false)?;
        let strata = Groups::or_single(options.strata.clone(), "strata", rows)?;
        let weights = self.options.weights.as_ref().map(|weights| weights.view());
        let histories = Arc::new(Histories::new(self.moves, &units, strata, weights)?);
        self.covariates.check_lengths(rows)?;
        let mut columns =
            options.offset.iter().chain(options.varying.iter().map(|term| &term.column));
        columns.try_for_each(|column| {
            check_length("an offset or a varying term", rows, column.len())
        })?;
        options.cluster = Some(histories.cluster.clone());
        let mut parts = self.plan(&histories)?;
        let mut model = solve(&mut parts, &options)?;
        let mut notices =
            histories.notices(&units, &Vec::from_iter(parts.iter().map(|part| part.covariates)))?;
        notices.extend(settle_aliases(&mut model, &parts, histories.groups.count())?);
        let mut slots = vec![Slot::default(); histories.states.transitions().len()];
        for (k, part) in parts.iter().enumerate() {
            part.transitions
                .iter()
                .enumerate()
                .for_each(|(place, &j)| slots[j] = Slot { part: k, place });
            model.findings.intercepts.push(part.transitions.len() - 1);
            if let Some((stacked, _)) = &part.stacked {
                let fitted = &mut model.parts[k].part;
                fitted.sets.order.iter_mut().for_each(|row| *row = stacked[*row as usize]);
                fitted.input_rows = rows;
            }
        }
        model.findings.is_of_states = true;
        Ok(MultiStateFit::new(model.with_notices(notices, "ties='efron'"), histories, slots))
    }
}

/// Fits the parts, and again without the terms of any sparse one that fails.
fn solve<'a>(parts: &mut [Planned<'_, 'a>], options: &Options<'a>) -> Result<HazardModel> {
    loop {
        let found = HazardModel::fit(parts.iter().map(|part| part.hazard(options)).collect());
        let has_failed = |k: usize| match &found {
            Ok(model) => !model.parts()[k].convergence.converged(),
            Err(Error::Collinear { part, .. }) => *part == parts[k].name,
            Err(error) => matches!(error, Error::Numerical(_)),
        };
        let failed =
            Vec::from_iter((0..parts.len()).filter(|&k| parts[k].is_sparse() && has_failed(k)));
        if failed.is_empty() {
            return found;
        }
        failed.into_iter().for_each(|k| parts[k].is_bare = true);
    }
}

/// A term that no part can estimate is treated as in any model. One that some can is taken to have
/// no effect in the others, so that those do not withhold every curve.
fn settle_aliases(
    model: &mut HazardModel,
    parts: &[Planned],
    strata: usize,
) -> Result<Vec<Notice>> {
    let mut notices = Vec::new();
    for aliases in &mut model.findings.aliases {
        let Some(part) = parts.iter().find(|part| part.name == aliases.part) else { continue };
        aliases.skip(part.transitions.len() - 1);
        let (excused, lost): (Vec<_>, Vec<_>) =
            aliases.lost().cloned().partition(|term| model.coefficients.terms.contains(term));
        let terms = Vec::from_iter(
            lost.into_iter().filter(|term| !part.covariates.droppable.contains(term)),
        );
        if !terms.is_empty() {
            return Err(Error::Collinear { part: part.name.clone(), terms });
        }
        notices.extend((!excused.is_empty()).then(|| {
            Concern::SmallSample.says(format!(
                "In part '{}', {} cannot be estimated from those at risk, and curves take it to have no \
                 effect there. Leave it out of that part's formula, or join the part to others with pool=.",
                part.name,
                quoted(&excused, 5)
            )).in_part(&part.name)
        }));
        aliases.excused = excused;
    }
    for part in parts.iter().filter(|part| part.is_bare) {
        model.findings.aliases.push(Aliases::of_all(&part.name, part.names(), strata));
        let message = format!(
            "Part '{}' has {} for {}, so it is fitted without them, and curves take its hazard to be the \
             same for everyone. Join it to others with pool=, or give it fewer terms.",
            part.name,
            counted(part.moves, "event"),
            counted(part.terms(), "coefficient")
        );
        notices.push(Concern::SmallSample.says(message).in_part(&part.name));
    }
    Ok(notices)
}
