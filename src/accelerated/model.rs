//! The specification of an accelerated model.

use super::ranks::Ranks;
use super::{AftFit, RankWeight};
use crate::assumptions::rounding;
use crate::common::*;
use crate::data::{
    Aliases, Covariates, Groups, Outcome, Standardized, check_weights, without_aliased,
};
use crate::error::check_rows;
use crate::hazards::Options;
use crate::notices::{Concern, Notice, quoted};
use crate::recurrent::History;

/// The mean step in log time between tied failures at which a slope is low by about 5%.
const COARSE: f64 = 0.12;

/// The accelerated model of `D`, which is an [`Outcome`] or a [`History`].
///
/// The estimating function is a step function, so the estimate is a point where it crosses zero. Its
/// slope for the sandwich comes from a regression on random perturbations.
#[derive(Clone)]
pub struct Accelerated<'a, D> {
    name: &'a str,
    data: &'a D,
    covariates: Covariates<'a>,
    weight: RankWeight,
    seed: u64,
    options: Options<'a>,
}

/// Lin and Wei's (1992) marginal accelerated model for clustered times.
///
/// Survival is `S0(t exp(Z'β))`, so a positive coefficient makes failure come sooner.
pub type Aft<'a> = Accelerated<'a, Outcome>;

/// The accelerated model for recurrences.
///
/// A subject whose covariates change must be observed from the origin without a gap, since its clock
/// depends on all of their values.
pub type RecurrentAft<'a> = Accelerated<'a, History>;

impl<'a, D> Accelerated<'a, D> {
    /// One part named `name`, with the log-rank weight and the seed zero.
    pub fn new(name: &'a str, data: &'a D, covariates: impl Into<Covariates<'a>>) -> Self {
        let (covariates, options) = (covariates.into(), Options::new());
        Self { name, data, covariates, weight: RankWeight::LogRank, seed: 0, options }
    }

    setters!(cluster, strata, weights, options);

    /// The weight of each event in the estimating function.
    #[must_use]
    pub fn weight(self, weight: RankWeight) -> Self {
        Self { weight, ..self }
    }

    /// Fixes the perturbations. It changes the errors a little, and the estimates not at all.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// `instead` is the estimator to use where the times are too coarse.
    fn solve(
        &self,
        history: &History,
        options: &Options,
        mut notices: Vec<Notice>,
        instead: &str,
    ) -> Result<AftFit> {
        let plain = options.offset.is_none() && options.varying.is_empty();
        require(plain, "an accelerated model takes no offset and no terms that vary with time")?;
        let (name, strata) = (self.name, options.strata.as_ref());
        let parts = [(name, &*self.covariates.droppable)];
        let (mut fit, dropped) = without_aliased(&parts, &mut |dropped| {
            let covariates = self.covariates.without(&dropped[0]);
            let ranks = rank(name, history, &covariates, options)?;
            AftFit::solve(name, covariates.names, ranks, self.weight, self.seed, history.has_ties())
        })?;
        let counts =
            |&row: &usize| options.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
        fit.aliases = Aliases::find(name, &self.covariates, &dropped[0], strata, || {
            Ok((0..history.outcome.rows()).filter(counts).collect())
        })?;
        fit.counts.failures = history.outcome.event.iter().filter(|&&event| event).count();
        // The model is one of log time, on which rounding moves the early failures most.
        if rounding(&history.outcome, strata)? > COARSE {
            notices.push(Concern::Assumption.says(format!(
                "The times are coarse, or heaped at some values. Rounding biases an accelerated model, \
                 by more than its errors show. Use finer times, or {instead}."
            )));
        }
        let stuck = fit.stuck.iter().filter(|k| !fit.convergence.unsettled.contains(k));
        let stuck = quoted(stuck.map(|&k| &fit.coefficients.terms[k]), 5);
        if !stuck.is_empty() {
            notices.push(Concern::Assumption.says(format!(
                "The times are too coarse for {stuck}: the estimate sticks where the rescaled times \
                 line up, and its error is too small. Use finer times, or {instead}."
            )));
        }
        Ok(AftFit { notices, ..fit })
    }
}

impl<'a> Aft<'a> {
    setters!(subject);

    /// Finds a point where the estimating function crosses zero.
    ///
    /// # Errors
    /// As [`RecurrentAft::fit`], and if a subject's rows overlap or go on after a failure.
    pub fn fit(&self) -> Result<AftFit> {
        let mut options = self.options.clone();
        let units = options.settle(self.data, true)?;
        let subject = Groups::or_separate(units.subject.clone(), "subject", self.data.rows())?;
        let history = History::new(self.data.clone(), subject)?;
        let notices =
            units.marginal_notices(self.data, &[&self.covariates], options.strata.as_ref())?;
        self.solve(&history, &options, notices, "cox")
    }
}

impl RecurrentAft<'_> {
    /// Finds a point where the estimating function crosses zero.
    ///
    /// # Errors
    /// If there are no events or no terms, the terms are collinear, or a subject's weight or stratum
    /// changes.
    pub fn fit(&self) -> Result<AftFit> {
        let mut options = self.options.clone();
        let units = self.data.settle(&mut options)?;
        self.solve(self.data, &options, units.notices.clone(), "recurrent_cox")
    }
}

/// The runs of a subject's rows in which no covariate changes, from its rows in order of time.
fn pieces<'s>(
    history: &History,
    covariates: &Covariates,
    sequence: &'s [u32],
) -> Result<Vec<&'s [u32]>> {
    let alike = |&a: &u32, &b: &u32| {
        covariates.columns.iter().all(|column| column[a as usize] == column[b as usize])
    };
    let (mut pieces, mut known) = (Vec::new(), vec![true; history.outcome.rows()]);
    for rows in sequence.chunk_by(|&a, &b| history.same_subject(a, b)) {
        let (before, mut reached) = (pieces.len(), 0);
        pieces.extend(rows.chunk_by(alike));
        for &row in rows.iter().filter(|_| pieces.len() > before + 1) {
            let span = history.outcome.span(row as usize);
            (known[row as usize], reached) = (span.start == reached, span.end);
        }
    }
    let requirement = "unbroken from time zero where covariates change, as the subject's clock needs all of their values";
    check_rows("a subject's follow-up", requirement, known.into_iter()).map(|()| pieces)
}

fn rank(
    name: &str,
    history: &History,
    covariates: &Covariates,
    options: &Options,
) -> Result<Ranks> {
    let (outcome, terms) = (&history.outcome, &covariates.names);
    let weights = options.weights.as_ref().map(|all| all.view());
    covariates.check(outcome.rows())?;
    check_weights(weights, outcome.rows())?;
    require(!terms.is_empty(), "an accelerated time model needs a covariate")?;
    let weight = |row: usize| weights.map_or(1.0, |all| all[row]);
    let same = "the same in all of a subject's rows";
    let strata = Groups::or_single(options.strata.clone(), "strata", outcome.rows())?;
    history.check_constant("the weight", same, weight)?;
    history.check_constant("the stratum", same, |row| strata.codes[row].into())?;
    for (name, column) in terms.iter().zip(&covariates.columns) {
        history.check_repeats(&format!("'{name}'"), |row| column[row])?;
    }
    let mut sequence = history.sequence();
    sequence.retain(|&row| weight(row as usize) > 0.0);
    if !sequence.iter().any(|&row| outcome.event[row as usize]) {
        return Err(Error::NoEvents { part: name.to_owned(), kind: "events" });
    }
    let pieces = pieces(history, covariates, &sequence)?;
    let first_rows: Vec<u32> = pieces.iter().map(|rows| rows[0]).collect();
    let bytes = 200 * outcome.rows() + 64 * (terms.len() + 4) * pieces.len();
    memory::require_on_each_thread("the fit", bytes as f64)?;
    let mut design =
        Standardized::new(&covariates.views(), &first_rows, &[0, first_rows.len() as u32], 0)?;
    let refuse = |dependent: Vec<usize>| {
        let terms: Vec<_> = dependent.into_iter().map(|k| terms[k].clone()).collect();
        let part = name.to_owned();
        if terms.is_empty() { Ok(()) } else { Err(Error::Collinear { part, terms }) }
    };
    refuse(design.make_independent(terms.len())?)?;
    let cluster =
        Groups::new(&options.cluster.as_ref().unwrap_or(&history.subject).take(&first_rows).codes);
    let message = "a robust variance needs at least two clusters, and there is one";
    require(cluster.count() > 1, message)?;
    let mut weights: Vec<f64> = first_rows.iter().map(|&row| weight(row as usize)).collect();
    let largest = weights.iter().copied().fold(0.0, f64::max);
    weights.iter_mut().for_each(|weight| *weight /= largest);
    let strata = strata.take(&first_rows);
    let ranks = Ranks::new(history, &pieces, weights, cluster, strata, design, terms.len());
    refuse(if options.strata.is_some() { ranks.explained_by_strata()? } else { Vec::new() })?;
    Ok(ranks)
}
