//! A hazard model at some profiles, as a source of curves and surfaces.

use super::baseline::Baseline;
use super::cohort::Cohort;
use super::parameters::Parts;
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{
    Absent, Evaluation, Family, Nature, Quantity, Request, Scope, Source, Surface, Unseen,
};
use crate::data::{Lattice, count_through};
use crate::hazards::solver::relative_risk;
use crate::hazards::{Exposure, HazardModel, Profile, ProfileTable};
use crate::influence::Mode;
use crate::notices::Notice;

/// With more profiles than this, a table is interpolated.
const MANY: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Profiles {
    List(Vec<Profile>),
    Table(ProfileTable),
}

impl Profiles {
    fn get(&self, index: usize) -> Cow<'_, Profile> {
        match self {
            Self::List(list) => Cow::Borrowed(&list[index]),
            Self::Table(table) => Cow::Owned(table.profile(index)),
        }
    }

    /// Counts for each profile, from as many for each example.
    fn spread<T: Copy>(&self, counts: Vec<T>) -> Vec<T> {
        let Self::Table(table) = self else { return counts };
        let width = counts.len() / table.examples.len();
        let of_kind = |&kind: &u32| &counts[kind as usize * width..][..width];
        table.kinds.codes.iter().flat_map(of_kind).copied().collect()
    }
}

/// A hazard model at some profiles, as a [`Source`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Surfaces<M = Arc<HazardModel>> {
    model: M,
    profiles: Profiles,
}

impl<M: Borrow<HazardModel>> Surfaces<M> {
    /// `model` may be a reference or an owner.
    ///
    /// # Errors
    /// If the profiles do not suit the model.
    pub fn new(model: M, profiles: Vec<Profile>) -> Result<Self> {
        model.borrow().check_profiles(&profiles)?;
        Ok(Self { model, profiles: Profiles::List(profiles) })
    }

    /// The same for a table of profiles, which may be a whole cohort.
    ///
    /// # Errors
    /// As [`Self::new`].
    pub fn of_table(model: M, table: ProfileTable) -> Result<Self> {
        model.borrow().check_profiles(&table.examples)?;
        Ok(Self { model, profiles: Profiles::Table(table) })
    }

    pub(crate) fn table(&self) -> Result<&ProfileTable> {
        match &self.profiles {
            Profiles::Table(table) => Ok(table),
            Profiles::List(_) => Err(Error::Invalid("a path cannot be used here".into())),
        }
    }

    pub(crate) fn model(&self) -> &M {
        &self.model
    }

    pub(crate) fn profile(&self, index: usize) -> Cow<'_, Profile> {
        self.profiles.get(index)
    }

    /// Profiles that between them visit every stratum that any does.
    pub(crate) fn examples(&self) -> &[Profile] {
        match &self.profiles {
            Profiles::List(list) => list,
            Profiles::Table(table) => &table.examples,
        }
    }
}

impl<M: Borrow<HazardModel> + Sync> Source for Surfaces<M> {
    fn surfaces(&self) -> usize {
        match &self.profiles {
            Profiles::List(list) => list.len(),
            Profiles::Table(table) => table.rows,
        }
    }

    fn axes(&self) -> usize {
        self.examples()[0].axes()
    }

    fn clusters(&self) -> usize {
        self.model.borrow().parts[0].part.cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, self.axes(), self.surfaces())?;
        Ok(self.profiles.spread(self.model.borrow().at_risk(self.examples(), at)?))
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        self.model.borrow().thin_stretches(self.examples(), start.unwrap_or(0.0))
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        Ok(self.profiles.spread(self.model.borrow().stratum_clusters(self.examples(), most)?))
    }

    fn failure_times(&self, surface: Option<usize>) -> Result<Vec<f64>> {
        require(surface.is_none_or(|index| index < self.surfaces()), "there is no such profile")?;
        let chosen = surface.map(|index| [self.profiles.get(index).into_owned()]);
        self.model.borrow().failure_times(chosen.as_ref().map_or(self.examples(), |one| one))
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let spans = self.examples().chunks(1).map(|one| self.model.borrow().follow_up(one));
        Ok(self.profiles.spread(spans.collect()))
    }

    fn failures(&self, at: ArrayView2<f64>, chosen: bool) -> Result<Vec<usize>> {
        let counts = self.model.borrow().failures(self.examples(), at, chosen)?;
        Ok(self.profiles.spread(counts.concat()))
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let each = self.model.borrow().unseen(self.examples(), scope, at)?;
        let all = Unseen::concat(&each, at.nrows());
        Ok(Unseen { shares: self.profiles.spread(all.shares), ..all })
    }

    fn tied_share(&self) -> f64 {
        self.model.borrow().breslow_share()
    }

    fn doubts(&self, scope: &Scope) -> Result<Vec<Notice>> {
        Ok(self.model.borrow().doubts(scope))
    }

    fn nature(&self) -> Nature {
        self.model.borrow().nature(self.axes())
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        let (model, examples) = (self.model.borrow(), self.examples());
        let naive = mode == Mode::Naive;
        let (parts, top) = (Parts::new(model, examples, mode, scope)?, examples[0].top().part);
        let of_hazard = scope.quantity == Quantity::CumulativeHazard && self.axes() == 1;
        let of_hazard = of_hazard && examples.iter().all(|profile| profile.top().part == top);
        let message = "naive errors are for the cumulative hazard of one outcome, and exp(-Λ)";
        require(of_hazard || !naive, message)?;
        let (fit, mut baseline) = (parts.get(top), None);
        let is_fixed = |profile: &Profile| profile.top().fixed().is_some();
        let is_quick = of_hazard && fit.is_proportional() && examples.iter().any(is_fixed);
        if let Some(influence) = fit.influence.as_ref().filter(|_| is_quick)
            && influence.likelihood.kernel.is_plain()
        {
            let times = &fit.part.sets.outcomes[0].times;
            let first = scope.start.map_or(0, |start| count_through(times, start) as u32);
            baseline = Some(Baseline::new(influence, naive, first)?);
        }
        let units = if naive { fit.part.sets.rows() } else { model.clusters() };
        Ok(Box::new(Reader { profiles: &self.profiles, parts, baseline, naive, units }))
    }
}

struct Reader<'a> {
    profiles: &'a Profiles,
    parts: Arc<Parts<'a>>,
    /// Present for a cumulative hazard on one axis with fixed terms and known weights.
    baseline: Option<Baseline<'a>>,
    naive: bool,
    units: usize,
}

impl Reader<'_> {
    /// The cumulative hazard and its variance if all rows were independent.
    fn naive_variances(&self, path: &Exposure, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let fit = self.parts.get(path.part);
        let selection = fit.select(path, &self.parts.scope, false)?;
        let terms = &fit.part.terms;
        let influence = fit.influence.as_ref().expect("a naive fit is tracked");
        let (mut gradient, mut hazard, mut squares) = (Array1::zeros(terms.list.len()), 0.0, 0.0);
        let (mut times, mut steps) = (Vec::new(), vec![(0.0, 0.0)]);
        for &(point, piece, risk) in &selection.steps {
            let (jump, row) = (fit.estimate.jumps[point], &selection.rows[piece]);
            influence.drifts(point, |j, drift| {
                let term = &terms.list[j];
                let value = terms.at(term.function, point) * row[term.column];
                gradient[j] += risk * (value * jump - drift);
            });
            hazard += risk * jump;
            squares += risk * risk * influence.pressure(point);
            times.push(fit.part.sets.time(point, 0));
            steps.push((hazard, squares + gradient.dot(&influence.fitted.inverse.dot(&gradient))));
        }
        Ok(at.iter().map(|&t| steps[count_through(&times, t)]).collect())
    }
}

impl<'a> Family<'a> for Reader<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let profile = self.profiles.get(index);
        Ok(match self.parts.is_drawn(&profile) {
            true => self.parts.surface(&profile, &self.parts.vectors(&profile))?,
            false => Box::new(Absent),
        })
    }

    fn all_values(&self, at: ArrayView2<f64>) -> Result<Option<Vec<f64>>> {
        let Profiles::Table(table) = self.profiles else { return Ok(None) };
        (table.rows > MANY).then(|| Cohort::new(&self.parts, table)?.each(at)).transpose()
    }

    fn is_quick(&self) -> bool {
        self.naive || self.baseline.is_some()
    }

    fn quick_variances(&self, index: usize, at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
        let profile = self.profiles.get(index);
        let (path, fit) = (profile.top(), self.parts.get(profile.top().part));
        match (&self.baseline, path.fixed()) {
            (Some(baseline), Some(piece)) => {
                let row = fit.part.design_row(piece);
                let slopes = fit.part.fixed_slopes(&fit.estimate.beta);
                let risk = relative_risk(aview1(&row).dot(&aview1(&slopes)));
                let last = |k| fit.part.points_through(piece, at[(k, 0)]).next_back();
                let value = |k| last(k).map_or((0.0, 0.0), |point| baseline.at(point, &row, risk));
                Ok(tabulate(at.nrows(), value))
            }
            _ if self.naive => self.naive_variances(path, at),
            _ => Ok(vec![(f64::NAN, f64::NAN); at.nrows()]),
        }
    }

    fn units(&self, _: usize) -> usize {
        self.units
    }
}

impl HazardModel {
    /// The curve or the surface of a part at some covariate values. Read it with
    /// [`Curves`](crate::curves::Curves). For other profiles, see [`Surfaces::new`].
    ///
    /// # Errors
    /// As [`Self::profile_of`], which is for a model with strata.
    pub fn at(&self, part: &str, values: &[(&str, f64)]) -> Result<Surfaces<&Self>> {
        self.require_one_stratum()?;
        Surfaces::new(self, vec![self.profile_of(part, 0, values)?])
    }

    /// A quantity at each profile and at the points in the rows of `at`, profile by profile.
    ///
    /// # Errors
    /// If the profiles do not suit the model, or the quantity or the points do not suit them.
    pub fn evaluate(
        &self,
        quantity: Quantity,
        profiles: &[Profile],
        at: ArrayView2<f64>,
    ) -> Result<Vec<f64>> {
        let source = Surfaces::new(self, profiles.to_vec())?;
        Ok(Evaluation::new(source, Request::new(quantity, at))?.estimate().to_vec())
    }
}
