//! Numbers that carry their first two derivatives in one parameter.

use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Jet {
    pub(super) value: f64,
    pub(super) slope: f64,
    pub(super) bend: f64,
}

impl From<f64> for Jet {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self { value, slope: 0.0, bend: 0.0 }
    }
}

impl Jet {
    /// The parameter itself.
    pub(super) fn variable(value: f64) -> Self {
        Self { value, slope: 1.0, bend: 0.0 }
    }

    #[inline(always)]
    fn exponential(self, value: f64, growth: f64) -> Self {
        let bend = growth * (self.bend + self.slope * self.slope);
        Self { value, slope: growth * self.slope, bend }
    }

    #[inline(always)]
    fn logarithm(self, value: f64, of: f64) -> Self {
        let slope = self.slope / of;
        Self { value, slope, bend: self.bend / of - slope * slope }
    }

    #[inline(always)]
    pub(super) fn exp(self) -> Self {
        let value = self.value.exp();
        self.exponential(value, value)
    }

    #[inline(always)]
    pub(super) fn exp_m1(self) -> Self {
        let value = self.value.exp_m1();
        self.exponential(value, value + 1.0)
    }

    #[inline(always)]
    pub(super) fn ln(self) -> Self {
        self.logarithm(self.value.ln(), self.value)
    }

    #[inline(always)]
    pub(super) fn ln_1p(self) -> Self {
        self.logarithm(self.value.ln_1p(), 1.0 + self.value)
    }
}

impl Add for Jet {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (slope, bend) = (self.slope + other.slope, self.bend + other.bend);
        Self { value: self.value + other.value, slope, bend }
    }
}

impl Add<f64> for Jet {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: f64) -> Self {
        Self { value: self.value + other, ..self }
    }
}

impl Neg for Jet {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope, bend: -self.bend }
    }
}

impl Sub for Jet {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Jet {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            value: self.value * other.value,
            slope: self.slope * other.value + self.value * other.slope,
            bend: self.bend * other.value
                + 2.0 * self.slope * other.slope
                + self.value * other.bend,
        }
    }
}

impl Mul<f64> for Jet {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, slope: self.slope * factor, bend: self.bend * factor }
    }
}

impl Div for Jet {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let inverse = 1.0 / other.value;
        let value = self.value * inverse;
        let slope = (self.slope - value * other.slope) * inverse;
        let bend = (self.bend - 2.0 * slope * other.slope - value * other.bend) * inverse;
        Self { value, slope, bend }
    }
}
