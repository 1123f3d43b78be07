//! The two copulas, each as a frailty `Z` under which the members are independent.
//!
//! A member whose marginal cumulative hazard is `H` survives with the chance `exp(−Z φ(H))`, and
//! `φ(H)` is its *level*. Derivatives are in the linear predictor `η` of the dependence.

use serde::{Deserialize, Serialize};

use super::jet::Jet;
use crate::runtime::exit_point;

/// The family of a copula. Its parameter is linked to a linear predictor `η`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Copula {
    /// A gamma frailty of variance `θ = exp(η)`. The cross ratio is `1 + θ` at all times.
    #[default]
    Clayton,
    /// A positive stable frailty, with the copula's parameter `θ = 1 + exp(η)`. The cross ratio
    /// falls towards one.
    Gumbel,
}

impl Copula {
    /// Kendall's tau, and its derivative.
    pub(super) fn tau(self, eta: f64) -> (f64, f64) {
        let tau = 1.0 / (1.0 + (-eta).exp() * if self == Self::Clayton { 2.0 } else { 1.0 });
        (tau, tau * (1.0 - tau))
    }

    /// Minus the log of the joint survival of two members with these cumulative hazards, and its
    /// derivatives in each of those and in `η`.
    pub(super) fn joint_hazard(self, hazards: [f64; 2], eta: f64) -> (f64, [f64; 3]) {
        let (low, high) = (hazards[0].min(hazards[1]), hazards[0].max(hazards[1]));
        let strength = eta.clamp(-30.0, 30.0).exp();
        let theta = Jet::variable(eta.clamp(-30.0, 30.0)).exp();
        let (joint, slopes) = match self {
            _ if low == 0.0 => return (high, [1.0, 1.0, 0.0]),
            Self::Clayton => {
                let rest = (theta * (low - high)).exp() * -(theta * -low).exp_m1();
                let joint = rest.ln_1p() / theta + high;
                (joint, hazards.map(|margin| (strength * (margin - joint.value)).exp()))
            }
            Self::Gumbel => {
                let rest = ((theta + 1.0) * (low / high).ln()).exp();
                let joint = (rest.ln_1p() / (theta + 1.0)).exp() * high;
                (joint, hazards.map(|margin| (margin / joint.value).powf(strength)))
            }
        };
        (joint.value, [slopes[0], slopes[1], joint.slope])
    }
}

/// The frailty's law, reweighted by `Z^order exp(−Z s)`.
pub(super) struct Moment {
    /// The log of the mean of that weight.
    pub(super) log: Jet,
    pub(super) mean: Jet,
    /// The variance over the square of the mean.
    pub(super) spread: f64,
}

/// A copula at one value of its parameter, with what the moments of one order share.
pub(super) struct Generator {
    copula: Copula,
    eta: f64,
    theta: Jet,
    inverse: Jet,
    order: usize,
    /// For Clayton's, `Σ log(1 + k θ)` over `k < order`, for each order so far.
    constants: Vec<Jet>,
    /// For Gumbel's, a moment holds a polynomial in `s^(1/θ)` with positive coefficients. These are
    /// the ratios of each to the next, which do not overflow.
    ratios: Vec<Jet>,
    /// For Gumbel's, `1 − 1/θ` and `log(1/θ)`.
    tau: Jet,
    log_inverse: Jet,
}

impl Generator {
    pub(super) fn new(copula: Copula, eta: f64) -> Self {
        let strength = Jet::variable(eta).exp();
        let theta = if copula == Copula::Gumbel { strength + 1.0 } else { strength };
        let (inverse, constants) = (Jet::from(1.0) / theta, vec![Jet::default(); 2]);
        let (tau, log_inverse) = (strength * inverse, -strength.ln_1p());
        let (order, ratios) = (0, Vec::new());
        Self { copula, eta, theta, inverse, order, constants, ratios, tau, log_inverse }
    }

    pub(super) fn set(&mut self, eta: f64) {
        if eta != self.eta {
            *self = Self::new(self.copula, eta);
        }
    }

    /// Rising orders at one `η` share their work.
    pub(super) fn set_order(&mut self, order: usize) {
        self.order = order;
        if self.copula == Copula::Clayton {
            for k in self.constants.len() - 1..order {
                self.constants.push(self.constants[k] + (self.theta * k as f64).ln_1p());
            }
            return;
        }
        if order < self.ratios.len() + 1 {
            self.ratios.clear();
        }
        for degree in self.ratios.len() + 1..order {
            exit_point();
            let plain = |k: usize| self.tau * k as f64 + (degree - k) as f64;
            let mut growth = plain(1);
            for (ratio, k) in self.ratios.iter_mut().zip(2..) {
                let next = self.inverse * *ratio + plain(k);
                (*ratio, growth) = (*ratio * growth / next, next);
            }
            self.ratios.push(growth * self.theta);
        }
    }

    #[inline]
    pub(super) fn level(&self, hazard: f64) -> Jet {
        match self.copula {
            _ if hazard == 0.0 => Jet::default(),
            Copula::Clayton => (self.theta * hazard).exp_m1() * self.inverse,
            Copula::Gumbel => (self.theta * hazard.ln()).exp(),
        }
    }

    /// The derivative of a level in its hazard.
    pub(super) fn level_slope(&self, hazard: f64, level: Jet) -> Jet {
        match self.copula {
            Copula::Clayton => self.theta * level + 1.0,
            Copula::Gumbel if hazard == 0.0 => Jet::default(),
            Copula::Gumbel => self.theta * level * (1.0 / hazard),
        }
    }

    /// How far a level rises across a jump of its hazard.
    #[inline]
    pub(super) fn width(&self, hazard: f64, level: Jet, jump: f64) -> Jet {
        match self.copula {
            Copula::Clayton => (self.theta * level + 1.0) * self.level(jump),
            Copula::Gumbel if jump > hazard => self.level(hazard + jump) - level,
            Copula::Gumbel => level * (self.theta * (jump / hazard).ln_1p()).exp_m1(),
        }
    }

    /// The derivatives of the log of that width, in the hazard and in the jump.
    pub(super) fn width_slopes(&self, hazard: f64, level: Jet, jump: f64, width: Jet) -> [Jet; 2] {
        let after = self.level_slope(hazard + jump, level + width) / width;
        match self.copula {
            Copula::Clayton => [self.theta, after],
            Copula::Gumbel => [after - self.level_slope(hazard, level) / width, after],
        }
    }

    pub(super) fn moment(&self, total: Jet) -> Moment {
        let order = self.order as f64;
        if self.copula == Copula::Clayton {
            let (scaled, shape) = (self.theta * total, self.theta * order + 1.0);
            return Moment {
                log: self.constants[self.order] - (self.inverse + order) * scaled.ln_1p(),
                mean: shape / (scaled + 1.0),
                spread: self.theta.value / shape.value,
            };
        }
        if total.value == 0.0 && self.order == 0 {
            return Moment { log: Jet::default(), mean: Jet::default(), spread: 0.0 };
        }
        let (alpha, log_total) = (self.inverse, total.ln());
        let hazard = (alpha * log_total).exp();
        // The polynomial over its leading term, and the first two moments of the fall in power.
        let (mut term, mut sum, mut fall) = (Jet::from(1.0), Jet::from(1.0), Jet::default());
        let (mut squares, mut shift) = (0.0, 0.0);
        for (&ratio, k) in self.ratios.iter().rev().zip(1..) {
            term = term * ratio / hazard;
            (sum, fall) = (sum + term, fall + term * f64::from(k));
            squares += term.value * f64::from(k).powi(2);
            if term.value < 1e-25 * sum.value {
                break;
            } else if sum.value > 1e100 {
                (term, sum, fall) = (term * 1e-100, sum * 1e-100, fall * 1e-100);
                (squares, shift) = (squares * 1e-100, shift + 1e100f64.ln());
            }
        }
        let fall = fall / sum;
        let load = alpha * (hazard + fall) + self.tau * order;
        let excess = squares / sum.value - fall.value.powi(2) - hazard.value;
        Moment {
            log: (self.log_inverse - self.tau * log_total) * order - hazard + sum.ln() + shift,
            mean: load / total,
            spread: ((load.value + alpha.value.powi(2) * excess) / load.value.powi(2)).max(0.0),
        }
    }
}
