//! A set of hazard parts, fitted one by one and joined by one sandwich covariance.

use rayon::prelude::*;

use super::solver::{Estimate, Estimated, Fitted, Influence, Part, PartSummary, Scores, Solved};
use super::weights::{Censoring, Known, Retention, Stay, Weighting};
use super::{Hazard, Layout, Ties};
use crate::assumptions::TiedShare;
use crate::common::*;
use crate::curves::{Behind, Nature};
use crate::data::{Aliases, Groups, without_aliased};
use crate::error::check_size;
use crate::inference::{Coefficients, Corrected, FewClusters};
use crate::influence::{Mode, Tracked};
use crate::notices::Notice;
use crate::resample::{Replicates, Statistic, check_counts};

/// A fitted proportional hazards model with one or more parts.
///
/// Each part solves its own estimating equation under working independence, (4) of Prentice and
/// Zhao. The sandwich (5) gives the covariance of all coefficients, within and between parts.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HazardModel {
    /// Those that the coefficients belong to, and then any that serve for surfaces alone.
    pub(crate) parts: Vec<Fitted>,
    pub(super) reported: usize,
    pub(crate) coefficients: Coefficients,
    naive: Array2<f64>,
    clusters: usize,
    resting_on_few: Vec<usize>,
    weighting: Option<Weighting>,
    pub(super) layout: Layout,
    pub(crate) findings: Findings,
}

/// What a model's builder knows of it, beyond the fit of its parts.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub(crate) aliases: Vec<Aliases>,
    pub(crate) notices: Vec<Notice>,
    /// By part, its failures, where its rows hold some of them twice.
    pub(crate) failures: Vec<usize>,
    /// By part, how many of its first terms are ratios of baselines.
    pub(crate) intercepts: Vec<usize>,
    pub(crate) deaths: Option<usize>,
    /// Whether it is a model of recurrences.
    pub(crate) is_rate: bool,
    /// Whether its strata are the groups of an estimate that has no covariates.
    pub(crate) is_grouped: bool,
    /// Whether its parts are transitions, each of which some strata may lack.
    pub(crate) is_of_states: bool,
    /// Whether its pairs entered late and together, so that its single failure hazards are biased.
    pub(crate) is_together: bool,
}

impl HazardModel {
    /// Fits any parts whose rows belong to the same clusters.
    ///
    /// [`Cox`](super::Cox), [`JointCox`](super::JointCox) and the other builders make the usual sets
    /// of parts.
    ///
    /// # Errors
    /// If a part's arrays do not agree, it has no failures, or its terms are collinear.
    pub fn fit(hazards: Vec<Hazard>) -> Result<Self> {
        Self::estimable(&hazards, &mut Self::solve)
    }

    /// Calls `fit` on the parts, less those of their droppable terms that cannot be estimated.
    fn estimable(
        hazards: &[Hazard],
        fit: &mut dyn FnMut(Vec<Hazard>) -> Result<Self>,
    ) -> Result<Self> {
        let designs: Vec<_> =
            hazards.iter().map(|each| (&*each.name, &*each.covariates.droppable)).collect();
        let (mut model, dropped) = without_aliased(&designs, &mut |dropped| {
            fit(hazards.iter().zip(dropped).map(|(hazard, gone)| hazard.without(gone)).collect())
        })?;
        for (part, (hazard, dropped)) in hazards.iter().zip(dropped).enumerate() {
            let rows = || {
                let informative = model.informative_rows(part)?.into_iter().zip(0..);
                Ok(informative.filter_map(|(informs, row)| informs.then_some(row)).collect())
            };
            let strata = hazard.options.strata.as_ref();
            let found = Aliases::find(&hazard.name, &hazard.covariates, &dropped, strata, rows)?;
            model.findings.aliases.extend(found);
        }
        Ok(model)
    }

    fn solve<'a>(hazards: Vec<Hazard<'a>>) -> Result<Self> {
        let prepare = |each: Hazard<'a>| {
            if each.options.varying.is_empty() { Ok(each) } else { each.dense() }
        };
        let hazards = hazards.into_iter().map(prepare).collect::<Result<Vec<_>>>()?;
        let levels: Vec<_> = hazards.iter().map(|each| each.covariates.levels.clone()).collect();
        let columns: usize = hazards.iter().map(Hazard::terms).sum();
        let total = (columns + levels.concat().len()) as f64;
        let remedy = "use fewer terms or parts";
        check_size("the number of terms", total, limits::TERMS, remedy)?;
        let cells = hazards.iter().map(|each| (each.rows() * (each.terms() + 4)) as f64).sum();
        check_size("the designs' total size", cells, limits::TABLE_CELLS, remedy)?;
        let bytes = hazards.iter().map(Hazard::bytes).sum::<f64>() + 80.0 * total * total;
        memory::require("the fit", bytes)?;
        let task = (hazards.len() > 1).then(|| Task::begin(hazards.len()));
        let fit = |(part, levels): (Result<Part>, Vec<_>)| {
            let solved = Solved::new(part?, &levels)?;
            task.as_ref().map_or(Ok(()), Task::advance).map(|()| solved)
        };
        let parts = Part::several(hazards).into_par_iter().zip(levels);
        let fits: Vec<_> = parts.with_max_len(1).map(fit).collect();
        Self::of_solved(fits.into_iter().collect::<Result<_>>()?)
    }

    /// Fits `events` with weights from `censoring`, a model with one stratum whose first rows are
    /// those of `events`. `ids` holds the subject of each row of `censoring`.
    pub(crate) fn fit_weighted(events: Hazard, censoring: Hazard, ids: &Groups) -> Result<Self> {
        Self::estimable(&[events.dense()?], &mut |mut events| {
            memory::require("the fit", events[0].bytes() + censoring.bytes())?;
            let mut part = Part::new(events.remove(0))?;
            require(part.ties == Ties::Breslow, "censoring weights take Breslow ties only")?;
            let weights = Censoring::weigh(&mut part, censoring.clone().dense()?, ids)?;
            Self::of_part(Fitted::new(part)?, Some(Weighting::Censoring(weights.into())))
        })
    }

    /// Fits `events`, in whose risk sets the `retained` rows stay after their follow-up has ended.
    pub(crate) fn fit_retaining(events: Hazard, retained: &[bool], stay: Stay) -> Result<Self> {
        let fit = &mut |mut events: Vec<Hazard>| {
            memory::require("the fit", 2.0 * events[0].bytes())?;
            let mut part = Part::new(events.remove(0))?;
            require(part.ties == Ties::Breslow, "this model takes Breslow ties only")?;
            let weighting = match &stay {
                Stay::Weighted { ends, groups } => Weighting::Retention(
                    Retention::weigh(&mut part, ends, retained, groups.clone())?.into(),
                ),
                Stay::Until(times) => Weighting::Known(Known::weigh(&mut part, retained, *times)?),
            };
            Self::of_part(Fitted::new(part)?, Some(weighting))
        };
        Self::estimable(&[events.dense()?], fit)?.with_estimated_weights()
    }

    /// What its curves or surfaces on so many axes are.
    pub(crate) fn nature(&self, axes: usize) -> Nature {
        let Findings { is_rate, is_grouped, .. } = self.findings;
        let behind = match self.parts.iter().any(|fitted| fitted.part.sets.strata() > 1) {
            false => Behind::Model,
            true if is_grouped => Behind::Group,
            true => Behind::Stratum,
        };
        let (takes_start, is_breslow) = (axes == 1 && !self.retains(), self.parts.len() == 1);
        Nature { takes_start, is_breslow, is_rate, behind, is_mean: false }
    }

    /// The share of a risk set that fails at once, if the first part's steps are Breslow's.
    pub(crate) fn breslow_share(&self) -> f64 {
        let part = &self.parts[0].part;
        if part.ties == Ties::Breslow { TiedShare::of(&part.sets).mean } else { 0.0 }
    }

    pub(crate) fn estimated_weights(&self, mode: Mode) -> Result<Option<Estimated<'_>>> {
        let events = &self.parts[0].part;
        self.weighting.as_ref().map(|weights| weights.estimate(mode, events)).transpose()
    }

    /// Whether some rows stay at risk after their follow-up has ended.
    pub(crate) fn retains(&self) -> bool {
        self.weighting.as_ref().is_some_and(Weighting::is_slight)
    }

    /// The range of the stabilised censoring weights, if the model has such weights.
    pub fn censoring_weight_range(&self) -> Option<(f64, f64)> {
        let Some(Weighting::Censoring(weights)) = &self.weighting else { return None };
        Some(weights.range)
    }

    /// A part's influence, and its parameters with the derivative of the jumps in some strata.
    pub(crate) fn parameters(
        &self,
        part: usize,
        mode: Mode,
        strata: Range<usize>,
    ) -> Result<(Arc<Influence<'_>>, Tracked<'_>)> {
        let influence = Influence::new(self.fitted(part)?, strata)?;
        let plain = mode != Mode::Naive || influence.fitted.working.is_none();
        require(plain, "a fit by weighted equations has robust errors only")?;
        let message = "the relative risks overflow; check the covariates for outliers";
        require(self.weighting.is_none() || influence.likelihood.kernel.bands.is_none(), message)?;
        let parameters = match self.estimated_weights(mode)? {
            None if mode == Mode::Naive => influence.naive_parameters(),
            estimated => influence.parameters(estimated),
        };
        Ok((influence, parameters))
    }

    /// The same fit, with a covariance that allows for the estimation of its weights. It is the
    /// infinitesimal jackknife of the whole procedure. A fit with no such weights is unchanged.
    ///
    /// # Errors
    /// If the fit's relative risks overflow, or the work would not fit in memory.
    pub fn with_estimated_weights(mut self) -> Result<Self> {
        if self.weighting.is_some() && !self.coefficients.terms.is_empty() {
            let covariance = self.tracked_coefficients(0)?.covariance()?;
            self.coefficients.covariance = covariance;
        }
        Ok(self)
    }

    /// A part's coefficients in the solver's units, with their derivative.
    pub(crate) fn solved_coefficients(&self, index: usize) -> Result<Tracked<'_>> {
        let part = &self.parts[index].part;
        let (_, parameters) = self.parameters(index, Mode::Tracked, 0..part.sets.strata())?;
        Ok(parameters.slice(0..part.names.len()))
    }

    fn tracked_coefficients(&self, index: usize) -> Result<Tracked<'_>> {
        Ok(self.solved_coefficients(index)?.transformed(self.parts[index].part.to_caller()))
    }

    /// The correlation of the weighted equations, if the model was fitted by those.
    pub fn working_correlation(&self) -> Option<f64> {
        self.parts[0].working.as_ref().map(|working| working.correlation)
    }

    /// The robust covariance of this model's coefficients and then another's, whose clusters must be
    /// the same and numbered alike. It allows for any weights that were estimated.
    ///
    /// # Errors
    /// If the models differ in their number of clusters, or neither has a coefficient.
    pub fn joint_covariance(&self, other: &Self) -> Result<Array2<f64>> {
        let [these, those] = [self, other].map(Statistic::clusters);
        check_length("each model's list of clusters", these, those)?;
        let mut each = Vec::new();
        for model in [self, other] {
            for index in (0..model.reported).filter(|&k| !model.parts[k].part.names.is_empty()) {
                each.push(model.tracked_coefficients(index)?);
            }
        }
        require(!each.is_empty(), "the models have no coefficients")?;
        Tracked::concat(&each).covariance()
    }

    pub(super) fn of_part(fit: (Fitted, Scores), weighting: Option<Weighting>) -> Result<Self> {
        let (fitted, scores) = fit;
        Ok(Self { weighting, ..Self::of_solved(vec![Solved { fitted, scores, levels: None }])? })
    }

    fn of_solved(fits: Vec<Solved>) -> Result<Self> {
        require(!fits.is_empty(), "a model needs at least one part")?;
        let mut seen = vec![false; fits[0].fitted.part.cluster.count()];
        for part in fits.iter().map(|solved| &solved.fitted.part) {
            check_length("each part's list of clusters", seen.len(), part.cluster.count())?;
            part.cluster.codes.iter().for_each(|&cluster| seen[cluster as usize] = true);
        }
        let clusters = seen.iter().filter(|&&seen| seen).count();
        require(clusters > 1, "a robust variance needs at least two clusters, and there is one")?;

        let (parts, products) = Solved::finish(fits)?;
        let size = parts.iter().map(|fitted| fitted.part.names.len()).sum();
        let mut inverse = Array2::zeros((size, size));
        let mut to_caller = Array2::zeros((size, size));
        let (mut labels, mut terms, mut beta) = (Vec::new(), Vec::new(), Vec::new());
        let mut resting_on_few = Vec::new();
        for fitted in &parts {
            let (part, first) = (&fitted.part, terms.len());
            let block = first..first + part.names.len();
            inverse.slice_mut(s![block.clone(), block.clone()]).assign(&fitted.inverse);
            to_caller.slice_mut(s![block.clone(), block]).assign(&part.to_caller());
            labels.extend(part.names.iter().map(|_| part.name.clone()));
            terms.extend(part.names.iter().cloned());
            beta.extend(&fitted.estimate.beta);
            resting_on_few.extend(fitted.resting_on_few.iter().map(|term| first + term));
        }
        let robust = linalg::sandwich(&inverse, &products);
        let coefficients = Coefficients {
            parts: labels,
            terms,
            estimate: to_caller.dot(&Array1::<f64>::from_vec(beta)),
            covariance: linalg::sandwich(&to_caller, &robust),
        };
        if coefficients.covariance.diag().iter().any(|variance| variance.is_nan()) {
            let message =
                "the covariance overflows; check the covariates and weights for extreme values";
            return Err(Error::Numerical(message.into()));
        }
        Ok(Self {
            reported: parts.len(),
            parts,
            coefficients,
            naive: linalg::sandwich(&to_caller, &inverse),
            clusters,
            resting_on_few,
            weighting: None,
            layout: Layout::competing(1),
            findings: Findings::default(),
        })
    }

    /// The estimates and their robust covariance.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The inverse information, which is right only for independent rows. Zero between parts.
    pub fn naive_covariance(&self) -> &Array2<f64> {
        &self.naive
    }

    /// The counts and the convergence of each part.
    pub fn parts(&self) -> Vec<&PartSummary> {
        self.parts[..self.reported].iter().map(|fitted| &fitted.summary).collect()
    }

    /// Which outcomes and causes its parts serve.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The number of clusters that take part.
    pub fn clusters(&self) -> usize {
        self.clusters
    }

    /// Which input rows of a part are at risk at some failure, and so inform its coefficients.
    ///
    /// # Errors
    /// If there is no such part.
    pub fn informative_rows(&self, part: usize) -> Result<Vec<bool>> {
        let part = &self.fitted(part)?.part;
        let mut informative = vec![false; part.input_rows];
        let met = part.sets.scatter(|_| [1.0]).into_iter().zip(&part.sets.order);
        met.for_each(|([count], &row)| informative[row as usize] |= count > 0.0);
        Ok(informative)
    }

    /// The position of the part with this name.
    ///
    /// # Errors
    /// If there is none.
    pub fn part_index(&self, name: &str) -> Result<usize> {
        let position = self.parts.iter().position(|fitted| fitted.part.name == name);
        position.ok_or_else(|| Error::Invalid(format!("the model has no part '{name}'")))
    }

    pub(crate) fn fitted(&self, part: usize) -> Result<&Fitted> {
        self.parts.get(part).ok_or_else(|| Error::Invalid(format!("there is no part {part}")))
    }

    /// A part for the methods whose formulas take the weights as known.
    pub(crate) fn unweighted(&self, part: usize) -> Result<&Fitted> {
        let message = "this would ignore that the censoring weights were estimated; such a fit has \
                       Wald tests, and curves with robust or bootstrap errors";
        require(self.weighting.as_ref().is_none_or(Weighting::is_slight), message)?;
        self.fitted(part)
    }

    /// A part for the methods whose formulas take its score to be zero as well.
    pub(crate) fn maximized(&self, part: usize) -> Result<&Fitted> {
        let message = "this rests on the partial likelihood's score, which a fit by weighted \
                       equations does not solve; use a Wald test, or working independence";
        require(self.working_correlation().is_none(), message)?;
        self.unweighted(part)
    }

    /// One part's estimates in a bootstrap sample that holds each cluster `counts` times.
    pub(crate) fn refit(&self, part: usize, counts: &[f64]) -> Result<Estimate> {
        let fitted = self.fitted(part)?;
        if fitted.working.is_some() {
            return fitted.refit_weighted(counts);
        }
        let mut weights = fitted.part.resampled(counts);
        let estimated = self.estimated_weights(Mode::Replicate(counts))?;
        weights.changing = estimated.map(|estimated| estimated.changing);
        fitted.refit(&weights)
    }

    /// The same fit with the covariance of its bootstrap replicates in place of the sandwich.
    ///
    /// # Errors
    /// If the replicates are not of these coefficients, or too few of them succeeded.
    pub fn with_bootstrap(mut self, replicates: &Replicates) -> Result<Self> {
        check_length("each replicate", self.width(), replicates.width())?;
        self.coefficients.covariance = replicates.covariance()?;
        Ok(self)
    }
}

impl FewClusters for HazardModel {
    fn resting_on_few(&self) -> &[usize] {
        &self.resting_on_few
    }

    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected> {
        let leverage = |part| self.unweighted(part)?.leverage();
        let blocks = (0..self.reported).map(leverage).collect::<Result<Vec<_>>>()?;
        Corrected::new(&blocks, &self.coefficients.estimate, contrasts)
    }
}

/// The coefficients. A replicate estimates any censoring weights afresh.
impl Statistic for HazardModel {
    fn clusters(&self) -> usize {
        self.parts[0].part.cluster.count()
    }

    fn width(&self) -> usize {
        self.coefficients.estimate.len()
    }

    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>> {
        check_counts(counts, Statistic::clusters(self))?;
        let mut values = Vec::new();
        for (index, fitted) in self.parts[..self.reported].iter().enumerate() {
            values.extend(fitted.part.to_caller().dot(&self.refit(index, counts)?.beta));
        }
        Ok(values)
    }
}
