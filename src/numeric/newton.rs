//! Newton's method with step halving, rank detection and a test for infinite estimates.
//!
//! Parameters are expected in units where a change of one moves no linear predictor by more than
//! one, so that the tolerances mean the same for every model and every scale of covariate.

use crate::common::*;
use crate::data::is_entangled;

const MAX_ITERATIONS: usize = 150;
const MAX_HALVINGS: usize = 60;
const CONVERGED: f64 = 1e-9;
/// A gain in the objective that is negligible, for each unit of [`Local::size`].
const FLAT: f64 = 1e-10;

/// An objective near one value of the parameters.
pub(crate) struct Local<T> {
    pub(crate) value: f64,
    pub(crate) gradient: Array1<f64>,
    /// Minus the second derivative, or a positive definite stand-in for it.
    pub(crate) curvature: Array2<f64>,
    /// The diagonal of `curvature` before any cancellation.
    pub(crate) magnitude: Array1<f64>,
    /// The amount of data, in the objective's units.
    pub(crate) size: f64,
    /// Whatever the caller wants back from the last evaluation.
    pub(crate) extra: T,
}

impl<T> Local<T> {
    pub(crate) fn map_extra<U>(self, change: impl FnOnce(T) -> U) -> Local<U> {
        let Self { value, gradient, curvature, magnitude, size, extra } = self;
        Local { value, gradient, curvature, magnitude, size, extra: change(extra) }
    }
}

type Objective<'a, T> = dyn FnMut(&Array1<f64>) -> Result<Option<Local<T>>> + 'a;

/// How a search for estimates ended.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Convergence {
    /// The number of steps taken.
    pub iterations: usize,
    /// The positions of the estimates that had not settled. They may be infinite.
    pub unsettled: Vec<usize>,
    /// Whether those were running off to infinity, as under separation. If not, the search was
    /// defeated by extreme values or by nearly collinear terms.
    pub diverging: bool,
}

impl Convergence {
    /// Whether every estimate settled.
    pub fn converged(&self) -> bool {
        self.unsettled.is_empty()
    }
}

pub(crate) struct Maximum<T> {
    pub(crate) at: Array1<f64>,
    pub(crate) inverse_curvature: Array2<f64>,
    /// The step that would have come next.
    pub(crate) step: Array1<f64>,
    pub(crate) start_value: f64,
    pub(crate) value: f64,
    pub(crate) convergence: Convergence,
    pub(crate) extra: T,
}

/// Why a search could not start.
pub(crate) enum Obstacle {
    Overflow,
    /// These parameters are not identified.
    Dependent(Vec<usize>),
    /// Some parameters nearly stand in for others, and the caller offered to mend that.
    Entangled,
}

/// A step's size in each parameter. One that an outlier has made large counts relative to itself.
fn sizes(step: &Array1<f64>, at: &Array1<f64>) -> Array1<f64> {
    step.iter().zip(at).map(|(step, at)| step.abs() / (at.abs() / 100.0).max(1.0)).collect()
}

/// The positions that make up a step.
pub(crate) fn moving(sizes: &Array1<f64>) -> Vec<usize> {
    let least = (0.01 * sizes.fold(0.0, |most: f64, each| most.max(each.abs()))).max(1e-5);
    (0..sizes.len()).filter(|&k| sizes[k].abs() > least).collect()
}

/// A point of the search, with the inverse of its curvature.
struct Point<T> {
    at: Array1<f64>,
    local: Local<Option<T>>,
    inverse: Array2<f64>,
}

impl<T> Point<T> {
    /// `None` where the curvature is lost in rounding error.
    fn new(at: Array1<f64>, local: Local<T>) -> Option<Self> {
        let resolved = (0..at.len()).all(|k| local.curvature[(k, k)] > 1e-13 * local.magnitude[k]);
        let inverse = linalg::inverse(&local.curvature).filter(|_| resolved)?;
        Some(Self { at, local: local.map_extra(Some), inverse })
    }

    /// The end of a step, which is halved until the objective does not fall. Unless the objective
    /// is `flat`, it is also halved until the curvature there is resolved.
    fn halving(
        &self,
        step: &Array1<f64>,
        size: f64,
        flat: bool,
        evaluate: &mut Objective<T>,
    ) -> Result<Option<Self>> {
        let lowest = self.local.value - 1e-12 * (self.local.value.abs() + size);
        for halvings in 0..MAX_HALVINGS {
            checkpoint()?;
            let trial = &self.at + &(step * 0.5f64.powi(halvings as i32));
            let Some(local) = evaluate(&trial)?.filter(|l| l.value >= lowest) else { continue };
            let point = Self::new(trial, local);
            if point.is_some() || flat {
                return Ok(point);
            }
        }
        Ok(None)
    }

    /// A point far along a step, beyond an extreme row's reach, where the other rows still have
    /// something to gain.
    fn leap(
        &self,
        step: &Array1<f64>,
        size: f64,
        evaluate: &mut Objective<T>,
    ) -> Result<Option<Self>> {
        let lowest = self.local.value - 1e-9 * (self.local.value.abs() + size);
        for stretch in [1e3, 1e6, 1e9, 1e12] {
            let trial = &self.at + &(step * stretch);
            let Some(local) = evaluate(&trial)?.filter(|l| l.value >= lowest) else { break };
            let Some(point) = Self::new(trial, local) else { break };
            let further = point.inverse.dot(&point.local.gradient).dot(&point.local.gradient);
            if point.local.value - self.local.value + further > 1e3 * FLAT * size {
                return Ok(Some(point));
            }
        }
        Ok(None)
    }
}

/// Maximises an objective. `evaluate` gives `None` where the objective overflows.
///
/// The search does not start if the first `mendable` parameters are [`Obstacle::Entangled`].
pub(crate) fn maximize<T>(
    at: Array1<f64>,
    mendable: usize,
    mut evaluate: impl FnMut(&Array1<f64>) -> Result<Option<Local<T>>>,
) -> Result<std::result::Result<Maximum<T>, Obstacle>> {
    let Some(first) = evaluate(&at)? else { return Ok(Err(Obstacle::Overflow)) };
    if is_entangled(first.curvature.slice(s![..mendable, ..mendable])) {
        return Ok(Err(Obstacle::Entangled));
    }
    let dependent = linalg::dependent_columns(&first.curvature, &first.magnitude);
    let (start_value, size, all) = (first.value, first.size, (0..at.len()).collect());
    let start_curvature = first.curvature.clone();
    let Some(mut here) = Point::new(at, first).filter(|_| dependent.is_empty()) else {
        return Ok(Err(Obstacle::Dependent(if dependent.is_empty() { all } else { dependent })));
    };
    let (mut iterations, mut stalled, mut previous) = (0, 0, f64::INFINITY);
    let (step, unsettled, diverging) = loop {
        let step = here.inverse.dot(&here.local.gradient);
        if !step.iter().all(|each| each.is_finite()) {
            return Ok(Err(Obstacle::Overflow));
        }
        let sizes = sizes(&step, &here.at);
        let length = sizes.fold(0.0, |most: f64, &each| most.max(each));
        if length <= CONVERGED {
            here.at += &step;
            break (step, Vec::new(), false);
        }
        // On the way to a finite maximum the steps shrink ever faster. Steps that keep their
        // length while gaining nothing are rounding noise, or a march to infinity, or the slow
        // retreat of one extreme row.
        let gain = step.dot(&here.local.gradient);
        let flat = gain <= FLAT * size;
        stalled = if flat && length > 0.7 * previous { stalled + 1 } else { 0 };
        previous = length;
        let collapsed = gain < 0.3 * step.dot(&start_curvature.dot(&step));
        here.local.extra = None;
        let mut accepted = None;
        if stalled == 3 && collapsed {
            (accepted, stalled) = (here.leap(&step, size, &mut evaluate)?, 0);
        } else if stalled < 3 && iterations < MAX_ITERATIONS {
            accepted = here.halving(&step, size, flat, &mut evaluate)?;
        }
        match accepted {
            Some(point) => (here, iterations) = (point, iterations + 1),
            None if flat && !collapsed => break (step, Vec::new(), false),
            None => break (step, moving(&sizes), collapsed),
        }
    };
    let Point { at, local, inverse } = here;
    let extra = if local.extra.is_some() { local.extra } else { evaluate(&at)?.map(|l| l.extra) };
    let Some(extra) = extra else { return Ok(Err(Obstacle::Overflow)) };
    let (value, convergence) = (local.value, Convergence { iterations, unsettled, diverging });
    Ok(Ok(Maximum { at, inverse_curvature: inverse, step, start_value, value, convergence, extra }))
}

impl Obstacle {
    /// The first parameter at fault, if any is.
    pub(crate) fn first(&self) -> Option<usize> {
        if let Self::Dependent(terms) = self { terms.first().copied() } else { None }
    }

    /// The error to report, given the name of each parameter.
    pub(crate) fn into_error(self, part: &str, name: impl Fn(usize) -> String) -> Error {
        match self {
            Self::Dependent(terms) => Error::Collinear {
                part: part.to_owned(),
                terms: terms.into_iter().map(name).collect(),
            },
            Self::Overflow | Self::Entangled => Error::Numerical(format!(
                "the fit of part '{part}' overflows; check its covariates, and any offset or \
                 weights, for extreme values"
            )),
        }
    }
}
