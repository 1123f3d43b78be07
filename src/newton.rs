//! Newton's method with step halving, rank detection and a test for infinite estimates.
//!
//! Parameters are expected in units where a change of one moves no linear predictor by more than
//! one, so that the tolerances mean the same for every model and every scale of covariate.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use crate::runtime::checkpoint;
use crate::{Result, linalg};

const MAX_ITERATIONS: usize = 100;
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

/// How a search for estimates ended.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Convergence {
    /// The number of steps taken.
    pub iterations: usize,
    /// The positions of the estimates that had not settled. They may be infinite.
    pub unsettled: Vec<usize>,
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
}

fn largest(values: &Array1<f64>) -> f64 {
    values.fold(0.0, |most, value| value.abs().max(most))
}

/// Maximises an objective. `evaluate` gives `None` where the objective overflows.
pub(crate) fn maximize<T>(
    mut at: Array1<f64>,
    mut evaluate: impl FnMut(&Array1<f64>) -> Result<Option<Local<T>>>,
) -> Result<std::result::Result<Maximum<T>, Obstacle>> {
    let Some(first) = evaluate(&at)? else { return Ok(Err(Obstacle::Overflow)) };
    let dependent = linalg::dependent_columns(&first.curvature, &first.magnitude);
    let (true, Some(mut inverse)) = (dependent.is_empty(), linalg::inverse(&first.curvature))
    else {
        let all = (0..at.len()).collect();
        return Ok(Err(Obstacle::Dependent(if dependent.is_empty() { all } else { dependent })));
    };
    let (start_value, size) = (first.value, first.size);
    let (mut value, mut gradient, mut extra) = (first.value, first.gradient, Some(first.extra));
    let (mut iterations, mut stalled, mut previous) = (0, 0, f64::INFINITY);
    let unsettled = loop {
        let step = inverse.dot(&gradient);
        if !step.iter().all(|each| each.is_finite()) {
            return Ok(Err(Obstacle::Overflow));
        }
        let length = largest(&step);
        if length <= CONVERGED {
            at += &step;
            break Vec::new();
        }
        // On the way to a finite maximum the steps shrink ever faster. Steps that keep their
        // length while gaining nothing are either rounding noise or a march to infinity.
        let flat = step.dot(&gradient) <= FLAT * size;
        stalled = if flat && length > 0.7 * previous { stalled + 1 } else { 0 };
        previous = length;
        let moving = (0..step.len()).filter(|&k| step[k].abs() > (0.01 * length).max(1e-5));
        if stalled == 3 || iterations == MAX_ITERATIONS {
            break moving.collect();
        }
        extra = None;
        let mut accepted = None;
        for halvings in 0..MAX_HALVINGS {
            checkpoint()?;
            let trial = &at + &(&step * 0.5f64.powi(halvings as i32));
            let lowest = value - 1e-12 * (value.abs() + size);
            let Some(local) = evaluate(&trial)?.filter(|l| l.value >= lowest) else { continue };
            let resolved =
                (0..at.len()).all(|k| local.curvature[(k, k)] > 1e-13 * local.magnitude[k]);
            accepted =
                linalg::inverse(&local.curvature).filter(|_| resolved).map(|i| (trial, local, i));
            if accepted.is_some() || flat {
                break;
            }
        }
        let Some((trial, local, trial_inverse)) = accepted else { break moving.collect() };
        (at, inverse, iterations) = (trial, trial_inverse, iterations + 1);
        (value, gradient, extra) = (local.value, local.gradient, Some(local.extra));
    };
    if extra.is_none() {
        extra = evaluate(&at)?.map(|local| local.extra);
    }
    let Some(extra) = extra else { return Ok(Err(Obstacle::Overflow)) };
    let convergence = Convergence { iterations, unsettled };
    Ok(Ok(Maximum { at, inverse_curvature: inverse, start_value, value, convergence, extra }))
}

impl Obstacle {
    /// The first parameter at fault, if any is.
    pub(crate) fn first(&self) -> Option<usize> {
        if let Self::Dependent(terms) = self { terms.first().copied() } else { None }
    }

    /// The error to report, given the name of each parameter.
    pub(crate) fn into_error(self, part: &str, name: impl Fn(usize) -> String) -> crate::Error {
        match self {
            Self::Dependent(terms) => {
                let terms = terms.into_iter().map(name).collect();
                crate::Error::Collinear { part: part.to_owned(), terms }
            }
            Self::Overflow => crate::Error::Numerical(format!(
                "the fit of part '{part}' overflows; check its covariates, and any offset or \
                 weights, for extreme values"
            )),
        }
    }
}
