//! The joint survival of two members under a copula model.

use super::margins::Margins;
use super::{Copula, CopulaFit};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{Absent, Family, Nature, Quantity, Scope, Source, Surface, Unseen};
use crate::data::Lattice;
use crate::error::check_size;
use crate::hazards::margins::{Baseline, drawn_strata};
use crate::hazards::{Exposure, ExposureColumns, ProfileTable, Surfaces};
use crate::influence::{Mode, Tracked};

/// A copula model at some pairs of members, as a [`Source`] of survival and conditional
/// probabilities. The number at risk is the smaller of the two margins' counts.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CopulaSurfaces {
    fit: Arc<CopulaFit>,
    members: [Surfaces; 2],
    dependence: ProfileTable,
    table: ProfileTable,
}

impl CopulaSurfaces {
    /// The table has three exposures on one axis each: the first member's and the second's in the
    /// margins, which are part 0, and then the dependence covariates as part 1.
    ///
    /// # Errors
    /// If the table's exposures, terms or strata are not those.
    pub fn new(fit: Arc<CopulaFit>, table: &ProfileTable) -> Result<Self> {
        let [first, second, dependence] = [0, 1, 2].map(|exposure| table.only(exposure));
        let dependence = dependence?;
        let values = dependence.profile(0).top().pieces[0].values.len();
        check_length("the dependence's list of values", fit.gamma.len() - 1, values)?;
        let member = |rows| Surfaces::of_table(Arc::clone(&fit.model), rows);
        let members = [member(first?)?, member(second?)?];
        Ok(Self { fit, members, dependence, table: table.clone() })
    }

    fn least(&self, count: impl Fn(usize) -> Result<Vec<usize>>) -> Result<Vec<usize>> {
        Ok(count(0)?.into_iter().zip(count(1)?).map(|(a, b)| a.min(b)).collect())
    }
}

impl CopulaFit {
    /// Two members with the same covariates, in a model without strata.
    ///
    /// # Errors
    /// If `values` lacks a term of the margins or of the dependence.
    pub fn at(&self, values: &[(&str, f64)]) -> Result<CopulaSurfaces> {
        self.model.require_one_stratum()?;
        let (margins, dependence) =
            self.coefficients.terms.split_at(self.model.coefficients().terms.len());
        let columns = |part, terms| ExposureColumns::of_values(part, terms, values);
        let exposures =
            vec![columns(0, margins)?, columns(0, margins)?, columns(1, &dependence[1..])?];
        CopulaSurfaces::new(Arc::new(self.clone()), &ProfileTable::new(1, exposures)?)
    }
}

impl Source for CopulaSurfaces {
    fn surfaces(&self) -> usize {
        self.dependence.rows()
    }

    fn axes(&self) -> usize {
        2
    }

    fn clusters(&self) -> usize {
        self.members[0].clusters()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, 2, self.surfaces())?;
        self.least(|axis| self.members[axis].rows_at_risk(at.select(Axis(1), &[axis]).view()))
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        self.least(|axis| self.members[axis].stratum_clusters(most))
    }

    fn thin_stretches(&self, _: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        Ok([self.members[0].thin_stretches(None)?, self.members[1].thin_stretches(None)?].concat())
    }

    /// The copula bridges the holes in the plane, but each margin must be known from the origin.
    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let margin = |axis: usize| {
            let (quantity, ends) = (Quantity::CumulativeHazard, vec![scope.ends[axis]]);
            let scope = Scope { quantity, ends, start: Some(0.0), ..scope.clone() };
            self.members[axis].unseen(&scope, at.select(Axis(1), &[axis]).view())
        };
        Ok(if self.fit.members.are_late() { margin(0)?.or(&margin(1)?) } else { Unseen::default() })
    }

    fn nature(&self) -> Nature {
        Nature { behind: self.members[0].nature().behind, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        scope.refuse_start()?;
        let known = scope.quantity == Quantity::Survival || scope.quantity.given().is_some();
        require(known, "a copula model gives joint survival and conditional probabilities")?;
        let margins = Margins::new(&self.fit.model, mode)?;
        let gamma = self.fit.dependence(&margins, mode)?;
        let drawn = match mode {
            Mode::Replicate(counts) => Some(drawn_strata(margins.baseline.part, counts)),
            _ => None,
        };
        Ok(Box::new(Fitted { source: self, baseline: margins.baseline, gamma, drawn }))
    }
}

#[derive(Clone)]
struct Fitted<'a> {
    source: &'a CopulaSurfaces,
    baseline: Baseline<'a>,
    gamma: Tracked<'a>,
    /// In a bootstrap sample, whether it holds somebody from each stratum.
    drawn: Option<Vec<bool>>,
}

impl<'a> Family<'a> for Fitted<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        let CopulaSurfaces { fit, members, dependence, .. } = self.source;
        let paths = members.each_ref().map(|member| member.profile(index).top().clone());
        let row: Array1<f64> = fit.row(aview1(&dependence.profile(index).top().pieces[0].values));
        let limit = fit.limit(&row);
        let absent = |drawn: &Vec<bool>| paths.iter().any(|path| !drawn[path.pieces[0].stratum]);
        if limit.is_nan() || self.drawn.as_ref().is_some_and(absent) {
            return Ok(Box::new(Absent));
        }
        let eta = match limit.is_finite() || self.drawn.is_some() {
            true => self.gamma.transformed(row.insert_axis(Axis(0))),
            false => Tracked::constant(vec![limit]),
        };
        Ok(Box::new(Pair { copula: fit.copula, baseline: self.baseline.clone(), paths, eta }))
    }

    fn mean(&self, rows: Range<usize>, weights: Tracked<'a>) -> Result<Box<dyn Surface<'a> + 'a>> {
        let (distinct, kinds) = self.source.table.distinct(rows);
        let work = 40.0 * distinct.len() as f64 * self.baseline.cumulative.len() as f64;
        let remedy = "each distinct pair is computed by itself, so average over fewer";
        check_size("the work for these profiles", work, limits::PASS, remedy)?;
        let weights = weights.sum_into(kinds, distinct.len());
        Ok(Box::new(Mean { family: self.clone(), distinct, weights }))
    }

    fn units(&self, _: usize) -> usize {
        self.source.fit.model.clusters()
    }
}

/// A weighted mean of some `distinct` pairs.
struct Mean<'a> {
    family: Fitted<'a>,
    distinct: Vec<u32>,
    weights: Tracked<'a>,
}

impl<'a> Surface<'a> for Mean<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        if quantity != Quantity::Survival {
            return quantity.derive(self, lattice);
        }
        let (family, distinct) = (self.family.clone(), self.distinct.clone());
        let cells = lattice.clone();
        let shared =
            [&family.baseline.beta, &family.baseline.cumulative, &family.gamma].map(Clone::clone);
        self.weights.mixture(shared.into(), lattice.cells(), move |k, shared| {
            let [beta, cumulative, gamma] = [0, 1, 2].map(|k| shared[k].clone());
            let baseline = Baseline { part: family.baseline.part, beta, cumulative };
            let moved = Fitted { baseline, gamma, ..family.clone() };
            moved.surface(distinct[k] as usize)?.read(quantity, &cells)
        })
    }

    fn steps(&self, _: usize) -> Vec<f64> {
        self.family.baseline.all_steps()
    }
}

struct Pair<'a> {
    copula: Copula,
    baseline: Baseline<'a>,
    paths: [Exposure; 2],
    eta: Tracked<'a>,
}

impl<'a> Surface<'a> for Pair<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        if quantity != Quantity::Survival {
            return quantity.derive(self, lattice);
        }
        let margin = |axis: usize| {
            let hazard = self.baseline.hazard(&self.paths[axis], &lattice.axes[axis]);
            hazard.map(|hazard| hazard.take(lattice.cells_on(&[axis])))
        };
        let (first, second) = (margin(0)?, margin(1)?);
        let (hazards, eta) = (first.values().iter().zip(second.values()), self.eta.values()[0]);
        let joint: Vec<_> = hazards.map(|(&a, &b)| self.copula.joint_hazard([a, b], eta)).collect();
        let survival = joint.iter().map(|cell| (-cell.0).exp()).collect();
        if !first.is_tracked() {
            return Ok(Tracked::constant(survival));
        }
        let slopes = |k: usize| joint.iter().map(|cell| -cell.1[k] * (-cell.0).exp()).collect();
        let through_eta = self.eta.take(vec![0; joint.len()]).scaled(slopes(2));
        let through_margins = first.scaled(slopes(0)).plus(&second.scaled(slopes(1)));
        Ok(through_margins.plus(&through_eta).with_values(survival))
    }

    fn steps(&self, axis: usize) -> Vec<f64> {
        self.baseline.steps(&self.paths[axis], None)
    }
}
