//! The inverse information of a frailty model, in two independent parts.
//!
//! The *parameters*, which are the coefficients and then `θ`, have the covariance that the fit
//! reports, and the baseline's steps drift with them. With the parameters held, the steps have the
//! inverse of their own information. That is known only by its products, and is never formed.

use super::by_point;
use crate::common::*;
use crate::frailty::FrailtyFit;
use crate::frailty::likelihood::{Cohort, Likelihood, StepInformation};
use crate::hazards::margins::cumulated;
use crate::hazards::solver::part::relative_risk;
use crate::hazards::{Exposure, Piece};
use crate::influence::{Tracked, linear};
use crate::numeric::conjugate::{conjugate_gradients, inverse_root};
use crate::numeric::lanes::{Lane, WIDTH, ZERO, add_all, scaled};

pub(super) struct Covariance<'a> {
    fit: &'a FrailtyFit,
    pub(super) cohort: Cohort<'a>,
    pub(super) information: StepInformation,
    /// By step.
    pub(super) sizes: Vec<f64>,
    /// A square root of the parameters' covariance.
    root: Array2<f64>,
    /// By point: the sum of the jumps through it in its stratum, and then that sum's drift with each
    /// parameter.
    sums: Array2<f64>,
}

/// A piece of a path.
pub(super) struct Leg<'p> {
    piece: &'p Piece,
    pub(super) points: Range<usize>,
    pub(super) risk: f64,
    covariates: Array1<f64>,
}

fn singular() -> Error {
    Error::Numerical("the information is singular, so the curves have no errors".into())
}

impl<'a> Covariance<'a> {
    pub(super) fn new(fit: &'a FrailtyFit) -> Result<Self> {
        let cohort = Cohort::new(&fit.model.parts[0].part, &fit.entries, None)?;
        let (terms, sets) = (cohort.terms(), &cohort.part.sets);
        memory::require("the curves' errors", 24.0 * ((terms + 5) * cohort.steps.len()) as f64)?;
        let at = Likelihood::new(&cohort, fit.top.psi.clone(), fit.top.theta)?;
        let pulls = (0..=terms).step_by(WIDTH).in_parallel(|first| pulls(&at, first))?;
        let (sizes, information) = (at.sizes.clone(), at.into_steps());

        // A variance of zero is taken as known.
        let mut covariance = fit.inverse.clone();
        covariance[(terms, terms)] += f64::from(fit.top.theta == 0.0);
        let mut root = linalg::cholesky(&covariance).ok_or_else(singular)?;
        root[(terms, terms)] *= f64::from(fit.top.theta > 0.0);

        let mut all = Self { fit, cohort, information, sizes, root, sums: Array2::zeros((0, 0)) };
        let drifts = pulls.into_iter().in_parallel(|pull| all.divide(pull, 1e-7))?;
        let mut sums = Array2::zeros((sets.points(), terms + 2));
        for (k, step) in all.cohort.steps.iter().enumerate() {
            let mut row = sums.row_mut(step.point as usize);
            row[0] += all.sizes[k];
            (0..=terms).for_each(|j| {
                row[j + 1] += all.information.units[k] * drifts[j / WIDTH][k][j % WIDTH];
            });
        }
        for stratum in 0..sets.strata() {
            let mut rows = sums.slice_mut(s![sets.points_of(stratum), ..]);
            rows.accumulate_axis_inplace(Axis(0), |before, sum| *sum += before);
        }
        all.sums = sums;
        Ok(all)
    }

    /// The inverse of the steps' information, times four vectors.
    pub(super) fn divide(&self, vectors: Vec<Lane>, tolerance: f64) -> Result<Vec<Lane>> {
        let times = |along: &[Lane]| Ok(self.information.times(&self.cohort, along));
        let (solved, sound) = conjugate_gradients(vectors, tolerance, times, <[Lane]>::to_vec)?;
        sound.then_some(solved).ok_or_else(singular)
    }

    /// The same with its square root. See [`inverse_root`] for `allowed`.
    fn divide_by_root(&self, vectors: &[Lane], allowed: fn(f64) -> f64) -> Result<Vec<Lane>> {
        let times = |along: &[Lane]| self.information.times(&self.cohort, along);
        inverse_root(vectors.to_vec(), allowed, &times)?.ok_or_else(singular)
    }

    /// The variance of a value that has these derivatives in the parameters.
    pub(super) fn variance_along(&self, slopes: &Array1<f64>) -> f64 {
        slopes.dot(&self.fit.inverse.dot(slopes)).abs()
    }

    /// The coefficients, `θ` and the cumulated jumps, as functions of independent standard errors,
    /// and the weights of so many `clusters`, which are independent of those.
    pub(super) fn tracked(self: &Arc<Self>, clusters: usize) -> [Tracked<'a>; 4] {
        let (cohort, top, terms) = (&self.cohort, &self.fit.top, self.cohort.terms());
        let count = terms + 1 + self.sizes.len();
        let errors = Tracked::cluster_weights(count + clusters);
        let parameters = errors.slice(0..terms + 1).transformed(self.root.clone());
        let root = linear(
            Arc::clone(self),
            // These are draws, of variance one. What is left out moves no value by a hundredth of
            // its standard error, and their variance by far less.
            |all, changes| all.divide_by_root(changes[0], |_| 0.01),
            |all, loads, inputs| {
                add_all(&mut inputs[0], &all.divide_by_root(loads, |length| 1e-5 * length)?);
                Ok(())
            },
        );
        let of_steps = errors.slice(terms + 1..count);
        let points: Vec<u32> = cohort.steps.iter().map(|step| step.point).collect();
        let jumps = Tracked::step(vec![0.0; points.len()], &[&of_steps], || root)
            .costing(10.0 * cohort.spells() as f64)
            .scaled(self.information.units.clone())
            .sum_into(points, self.sums.nrows())
            .with_values(by_point(cohort, |k| self.sizes[k]));
        let held = cumulated(&cohort.part.sets, &jumps);
        let mut drifts = Array2::zeros((held.len(), terms + 1));
        drifts.slice_mut(s![1.., ..]).assign(&self.sums.slice(s![.., 1..]));
        let cumulative = held.plus(&parameters.transformed(drifts));
        [
            parameters.slice(0..terms).with_values(top.psi[..terms].to_vec()),
            parameters.slice(terms..terms + 1).with_values(vec![top.theta]),
            cumulative.with_values(held.into_values()),
            errors.slice(count..errors.len()),
        ]
    }

    /// The pieces of a path, in order of time.
    pub(super) fn legs<'p>(&self, path: &'p Exposure) -> Vec<Leg<'p>> {
        let (part, terms) = (self.cohort.part, self.cohort.terms());
        let span = |piece: &Piece| piece.during.first().copied().unwrap_or((0.0, f64::INFINITY));
        let leg = |piece: &'p Piece| {
            let ((from, to), row) = (span(piece), part.design_row(piece));
            let mut points = part.points_through(piece, to);
            if from > 0.0 {
                points.start = part.points_through(piece, from.min(to)).end;
            }
            let covariates = Array1::from(row[1..=terms].to_vec());
            let offset = part.offset.map_or(0.0, |column| row[column] * part.design.scale[column]);
            let predictor = covariates.dot(&aview1(&self.fit.top.psi[..terms]));
            Leg { piece, points, risk: relative_risk(predictor + offset), covariates }
        };
        let mut legs: Vec<_> = path.pieces.iter().map(leg).collect();
        legs.sort_by(|a, b| span(a.piece).0.total_cmp(&span(b.piece).0));
        legs
    }

    /// The cumulative hazard along a path at a frailty of one, and its derivative in each parameter.
    pub(super) fn hazard(&self, legs: &[Leg], time: f64) -> (f64, Array1<f64>) {
        let (part, terms) = (self.cohort.part, self.cohort.terms());
        let (mut hazard, mut slopes) = (0.0, Array1::zeros(terms + 1));
        for Leg { piece, points, risk, covariates } in legs {
            let passed = part.points_through(piece, time);
            let end = passed.end.min(points.end);
            if end > points.start {
                let mut sums = self.sums.row(end - 1).to_owned();
                if points.start > passed.start {
                    sums -= &self.sums.row(points.start - 1);
                }
                hazard += risk * sums[0];
                slopes.scaled_add(*risk, &sums.slice(s![1..]));
                slopes.slice_mut(s![..terms]).scaled_add(risk * sums[0], covariates);
            }
        }
        (hazard, slopes)
    }
}

/// The change in each step's score with four parameters from the `first` on, in the steps' units.
fn pulls(at: &Likelihood, first: usize) -> Result<Vec<Lane>> {
    let (terms, mut along) = (at.cohort.terms(), vec![ZERO; at.psi.len()]);
    (first..terms).take(WIDTH).for_each(|j| along[j][j - first] = 1.0);
    let mut pulls = at.information(&along)?.split_off(terms);
    for ((pull, slopes), expected) in pulls.iter_mut().zip(&at.slopes[terms..]).zip(&at.expected) {
        if let Some(in_theta) = pull.get_mut(terms - first) {
            *in_theta = slopes[1];
        }
        *pull = scaled(*pull, -1.0 / expected.sqrt());
    }
    Ok(pulls)
}
