//! Mean curves and surfaces over a sample of covariates.

use super::cohort::Cohort;
use super::parameters::Parts;
use super::profile::values_of;
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Absent, Behind, Family, Nature, Quantity, Scope, Source, Surface, Unseen};
use crate::data::{Covariates, Groups, Lattice, check_weights};
use crate::hazards::{ExposureColumns, HazardModel, Profile, ProfileTable, Reading};
use crate::influence::{Mode, Tracked};
use crate::notices::Notice;

/// A hazard model averaged over some rows, as a [`Source`] with one surface for each setting.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Standardization<M = Arc<HazardModel>> {
    model: M,
    settings: Vec<ProfileTable>,
    weights: Vec<f64>,
    cluster: Option<Groups>,
}

impl<M: Borrow<HazardModel>> Standardization<M> {
    /// Each setting is the same rows, with some of their covariates set. The rows count equally,
    /// and are taken as fixed: the errors allow for the fit alone.
    ///
    /// # Errors
    /// If there is no setting, the settings differ in their rows or axes, or one does not suit the model.
    pub fn new(model: M, settings: Vec<ProfileTable>) -> Result<Self> {
        require(!settings.is_empty(), "there must be at least one setting")?;
        let (rows, axes) = (settings[0].rows, settings[0].examples[0].axes());
        for setting in &settings {
            check_length("each setting", rows, setting.rows)?;
            let found = model.borrow().check_profiles(&setting.examples)?;
            check_length("each setting's axes", axes, found)?;
        }
        Ok(Self { model, settings, weights: vec![1.0; rows], cluster: None })
    }

    /// Each row's weight in the mean.
    ///
    /// # Errors
    /// Unless there is one for each row, all are finite and not negative, and some are positive.
    pub fn weights(self, weights: Vec<f64>) -> Result<Self> {
        check_weights(Some((&weights).into()), self.weights.len())?;
        require(weights.iter().any(|&each| each > 0.0), "some row must have a positive weight")?;
        Ok(Self { weights, ..self })
    }

    /// Says that the rows are those of the fit, in these of its clusters. The errors then allow for
    /// the sample of covariates too.
    ///
    /// # Errors
    /// If `cluster` is not by these rows, or does not number the fit's clusters.
    pub fn sampled(self, cluster: Groups) -> Result<Self> {
        check_length("cluster", self.weights.len(), cluster.codes.len())?;
        let fitted = self.model.borrow().parts[0].part.cluster.count();
        check_length("the list of clusters", fitted, cluster.count())?;
        Ok(Self { cluster: Some(cluster), ..self })
    }

    fn examples(&self, setting: Option<usize>) -> Vec<Profile> {
        let chosen = (0..self.settings.len()).filter(|&k| setting.is_none_or(|only| only == k));
        chosen.flat_map(|k| self.settings[k].examples.iter().cloned()).collect()
    }
}

impl HazardModel {
    /// A part's mean curve over some `rows`, had all of them the values of each setting. The
    /// errors allow for the fit alone, unless the result is [sampled](Standardization::sampled). With
    /// strata or an offset, use [`Standardization::new`].
    ///
    /// # Errors
    /// If there is no such part, a term is in neither `rows` nor a setting, or a setting names no term.
    pub fn standardized(
        &self,
        part: &str,
        rows: &Covariates,
        settings: &[&[(&str, f64)]],
    ) -> Result<Standardization<&Self>> {
        let readings = self.layout.readings_of(self.part_index(part)?)?;
        let terms = |each: Reading| (each.part, each.axes, &self.parts[each.part].part.names[..]);
        let parts = Vec::from_iter(readings.into_iter().map(terms));
        Standardization::new(self, self.tables(&parts, rows, settings)?)
    }

    /// The rows once for each setting. `parts` holds each exposure's part, axes and terms.
    pub(crate) fn tables(
        &self,
        parts: &[(usize, Vec<usize>, &[String])],
        rows: &Covariates,
        settings: &[&[(&str, f64)]],
    ) -> Result<Vec<ProfileTable>> {
        self.require_one_stratum()?;
        let plain = self.parts.iter().all(|each| each.part.offset.is_none());
        require(plain, "this model has an offset")?;
        let (terms, count) = (rows.terms(), rows.rows());
        rows.check_lengths(count)?;
        let table = |setting: &&[(&str, f64)]| {
            let known =
                |given: &(&str, f64)| self.coefficients.terms.iter().any(|term| term == given.0);
            require(setting.iter().all(known), "a setting names no term of the model")?;
            let column = |name: &String| match terms.iter().find(|term| term.0 == name) {
                Some(term) if setting.iter().all(|given| given.0 != name) => {
                    Ok(Arc::new(tabulate(count, &term.1)))
                }
                _ => Ok(Arc::new(values_of(std::slice::from_ref(name), setting)?.repeat(count))),
            };
            let exposure = |(part, axes, names): &(usize, Vec<usize>, &[String])| {
                let columns = names.iter().map(column).collect::<Result<_>>()?;
                Ok(ExposureColumns::new(*part, axes.clone(), columns))
            };
            ProfileTable::new(count, parts.iter().map(exposure).collect::<Result<_>>()?)
        };
        settings.iter().map(table).collect()
    }
}

impl<M: Borrow<HazardModel> + Sync> Source for Standardization<M> {
    fn surfaces(&self) -> usize {
        self.settings.len()
    }

    fn axes(&self) -> usize {
        self.settings[0].examples[0].axes()
    }

    fn clusters(&self) -> usize {
        self.model.borrow().parts[0].part.cluster.count()
    }

    /// A mean needs each of its strata, so this is the count of the one with the fewest.
    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        let mut counts = Vec::new();
        for setting in &self.settings {
            let each = self.model.borrow().at_risk(&setting.examples, at)?;
            let least = |k: usize| each[k..].iter().step_by(at.nrows()).min();
            counts.extend((0..at.nrows()).filter_map(least));
        }
        Ok(counts)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        self.model.borrow().thin_stretches(&self.examples(None), start.unwrap_or(0.0))
    }

    /// The count of the largest stratum.
    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        let counts = |one: &ProfileTable| self.model.borrow().stratum_clusters(&one.examples, most);
        self.settings.iter().map(|one| Ok(counts(one)?.into_iter().max().unwrap_or(0))).collect()
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        self.model.borrow().failure_times(&self.examples(surface))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        Ok(self.settings.iter().map(|one| self.model.borrow().follow_up(&one.examples)).collect())
    }

    /// The sum over its strata.
    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let mut counts = Vec::new();
        for setting in &self.settings {
            let each = self.model.borrow().failures(&setting.examples, at, chosen)?;
            counts.extend((0..at.nrows()).map(|k| each.iter().map(|kind| kind[k]).sum::<usize>()));
        }
        Ok(counts)
    }

    /// The mean over its rows.
    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let of_setting = |setting: &ProfileTable| {
            let each = self.model.borrow().unseen(&setting.examples, scope, at)?;
            let all = Unseen::concat(&each, at.nrows());
            let mut weights = vec![0.0; each.len()];
            let rows = setting.kinds.codes.iter().zip(&self.weights);
            rows.filter(|_| all.worst.is_some()).for_each(|(&k, w)| weights[k as usize] += w);
            let total: f64 = weights.iter().sum();
            let mean = |k: usize| {
                let gap = all.worst?.1;
                let shares = all.shares[k..].iter().step_by(at.nrows()).zip(&weights);
                Some((shares.map(|(share, weight)| share * weight / total).sum(), gap))
            };
            Ok(Unseen::of((0..at.nrows()).map(mean)))
        };
        let each = self.settings.iter().map(of_setting).collect::<Result<Vec<_>>>()?;
        Ok(Unseen::concat(&each, at.nrows()))
    }

    fn tied_share(&self) -> f64 {
        self.model.borrow().breslow_share()
    }

    fn doubts(&self, scope: &Scope) -> Result<Vec<Notice>> {
        Ok(self.model.borrow().doubts(scope))
    }

    fn nature(&self) -> Nature {
        Nature { is_mean: true, behind: Behind::Model, ..self.model.borrow().nature(self.axes()) }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        require(mode != Mode::Naive, "a standardised estimate has robust errors only")?;
        let message = "a measure of dependence is not standardised; read it at a profile";
        require(!scope.quantity.is_average(), message)?;
        let weights = match &self.cluster {
            Some(cluster) => mode.row_weights(&self.weights, cluster)?,
            None => Tracked::constant(self.weights.clone()),
        };
        let (model, total) = (self.model.borrow(), weights.sum());
        let parts = Parts::new(model, &self.examples(None), mode, scope)?;
        let cohort = |table| Ok(Arc::new(Cohort::new(&parts, table)?));
        let cohorts = self.settings.iter().map(cohort).collect::<Result<_>>()?;
        Ok(Box::new(Means { cohorts, weights, total, units: model.clusters() }))
    }
}

struct Means<'a> {
    cohorts: Vec<Arc<Cohort<'a>>>,
    weights: Tracked<'a>,
    total: Tracked<'a>,
    units: usize,
}

impl<'a> Family<'a> for Means<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let cohort = Arc::clone(&self.cohorts[index]);
        let Cohort { table, parts, .. } = &*cohort;
        // A stratum that a bootstrap sample lacks has no baseline, which matters if its rows count.
        let lacking: Vec<bool> = table.examples.iter().map(|kind| !parts.is_drawn(kind)).collect();
        let mut rows = table.kinds.codes.iter().zip(self.weights.values());
        if lacking.contains(&true) && rows.any(|(&kind, &w)| w > 0.0 && lacking[kind as usize]) {
            return Ok(Box::new(Absent));
        }
        Ok(Box::new(Mean { cohort, weights: self.weights.clone(), total: self.total.clone() }))
    }

    fn units(&self, _: usize) -> usize {
        self.units
    }
}

struct Mean<'a> {
    cohort: Arc<Cohort<'a>>,
    weights: Tracked<'a>,
    total: Tracked<'a>,
}

impl<'a> Surface<'a> for Mean<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        if quantity.given().is_some() || quantity.is_of_incidences() {
            return quantity.derive(self, lattice);
        }
        // Interpolation leaves rounding error in a value that is one for every row.
        let settle = |value: f64| if (value - 1.0).abs() < 1e-13 { 1.0 } else { value };
        Ok(self.cohort.sum(quantity, &self.weights, lattice)?.over(&self.total).revised(settle))
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        let Cohort { table, parts, .. } = &*self.cohort;
        let mut steps = Vec::new();
        for path in table.examples.iter().flat_map(|profile| parts.needed(profile)) {
            let Some(side) = path.axes.iter().position(|&each| each == axis) else { continue };
            let sets = &parts.get(path.part).part.sets;
            steps.extend(sets.points_of(path.pieces[0].stratum).map(|d| sets.time(d, side)));
        }
        Lattice::new(vec![steps]).axes.remove(0)
    }

    fn origin(&self) -> f64 {
        self.cohort.parts.scope.wiring.as_ref().map_or(0.0, |wiring| wiring.start)
    }
}
