//! Two correlations split into shares of variance, by weighted least squares within the bounds.
//!
//! The unknowns are the additive share and a second one. Neither is negative and their sum is at
//! most one, so they lie in a triangle, and without a second share on one of its sides.

use ndarray::{arr1, arr2};

use crate::common::*;

/// The sources of variance: additive genes, common environment or dominance, and all the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Components {
    /// Identical twins have the correlation `A + C`, and fraternal ones `A / 2 + C`.
    Ace,
    /// They have `A` and `A / 2`.
    Ae,
    /// They have `A + D` and `A / 2 + D / 4`.
    Ade,
}

impl Components {
    /// The letter of each share.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Ace => &["A", "C", "E"],
            Self::Ae => &["A", "E"],
            Self::Ade => &["A", "D", "E"],
        }
    }

    /// The two correlations if all variance came from each source in turn, one in each row.
    fn corners(self) -> Array2<f64> {
        match self {
            Self::Ace => arr2(&[[1.0, 0.5], [1.0, 1.0], [0.0, 0.0]]),
            Self::Ae => arr2(&[[1.0, 0.5], [0.0, 0.0]]),
            Self::Ade => arr2(&[[1.0, 0.5], [1.0, 0.25], [0.0, 0.0]]),
        }
    }
}

pub(super) struct Fit {
    corners: Array2<f64>,
    observed: Array1<f64>,
    precision: Array2<f64>,
    /// By share: its derivatives in the correlations before it is bounded, and its error.
    slopes: Array2<f64>,
    errors: Array1<f64>,
    shares: Array1<f64>,
    bounded: bool,
}

impl Fit {
    /// `None` if a correlation or their precision does not exist.
    pub(super) fn new(
        model: Components,
        observed: [f64; 2],
        covariance: &Array2<f64>,
    ) -> Option<Self> {
        let precision =
            linalg::inverse(covariance).filter(|_| observed.iter().all(|r| r.is_finite()))?;
        let (corners, observed) = (model.corners(), arr1(&observed));
        let free = corners.slice(s![..-1, ..]);
        let weighted = free.dot(&precision);
        let mut slopes = linalg::inverse(&weighted.dot(&free.t()))?.dot(&weighted);
        slopes.push_row((-slopes.sum_axis(Axis(0))).view()).ok()?;
        let errors = slopes.dot(covariance).dot(&slopes.t()).diag().mapv(f64::sqrt);
        let mut shares = slopes.dot(&observed);
        shares[free.nrows()] += 1.0;
        let bounded = shares.iter().any(|&share| share < 0.0);
        let mut fit = Self { corners, observed, precision, slopes, errors, shares, bounded };
        if bounded {
            let sides = (0..fit.shares.len()).map(|k| fit.best_with(k, 0.0));
            fit.shares = sides.min_by(|a, b| fit.distance_of(a).total_cmp(&fit.distance_of(b)))?;
        }
        Some(fit)
    }

    fn distance_of(&self, shares: &Array1<f64>) -> f64 {
        let residuals = &self.observed - &shares.dot(&self.corners);
        residuals.dot(&self.precision.dot(&residuals))
    }

    /// The best shares among those in which one has this value.
    fn best_with(&self, component: usize, value: f64) -> Array1<f64> {
        let count = self.shares.len();
        let [from, to] = [1, count - 1].map(|step| {
            let mut shares = Array1::zeros(count);
            (shares[component], shares[(component + step) % count]) = (value, 1.0 - value);
            shares
        });
        let along = (&to - &from).dot(&self.corners);
        let (weighted, left) =
            (self.precision.dot(&along), &self.observed - &from.dot(&self.corners));
        let reach = left.dot(&weighted) / along.dot(&weighted);
        if reach > 0.0 { &from + &((to - &from) * reach.min(1.0)) } else { from }
    }

    pub(super) fn share(&self, component: usize) -> f64 {
        self.shares[component]
    }

    pub(super) fn error(&self, component: usize) -> f64 {
        self.errors[component]
    }

    pub(super) fn standardized_slopes(&self, component: usize) -> [f64; 2] {
        [0, 1].map(|k| self.slopes[(component, k)] / self.errors[component])
    }

    pub(super) fn is_bounded(&self) -> bool {
        self.bounded
    }

    /// The squared distance, in errors, from the model's correlations to the observed ones.
    pub(super) fn distance(&self) -> f64 {
        self.distance_of(&self.shares)
    }

    /// The values of a share at which that distance can stay within `critical²` of its least.
    pub(super) fn limits(&self, component: usize, critical: f64) -> (f64, f64) {
        let most = self.distance() + critical * critical;
        let holds = |value: f64| self.distance_of(&self.best_with(component, value)) <= most;
        let towards = |bound: f64| {
            let halve = |(inside, outside): (f64, f64), _| match inside.midpoint(outside) {
                middle if holds(middle) => (middle, outside),
                middle => (inside, middle),
            };
            if holds(bound) { bound } else { (0..50).fold((self.share(component), bound), halve).0 }
        };
        (towards(0.0), towards(1.0))
    }
}
