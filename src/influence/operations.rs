//! The steps that most estimators are made of.

use super::{Derivative, Lane, Tracked, linear};
use crate::common::*;
use crate::numeric::lanes::{ZERO, add, blend, scaled};

/// In a list of positions: none.
pub(crate) const NONE: u32 = u32::MAX;

/// A value that does not exist must not spoil the others that a reverse pass carries.
fn finite(slope: f64) -> f64 {
    if slope.is_finite() { slope } else { 0.0 }
}

/// The lanes at some places. One past the end gives zero.
pub(super) fn pick(from: &[Lane], places: &[u32]) -> Vec<Lane> {
    places.iter().map(|&place| from.get(place as usize).copied().unwrap_or(ZERO)).collect()
}

/// The transpose of [`pick`]: adds each lane to the sum at its place, if there is one.
pub(super) fn spread(from: &[Lane], places: &[u32], sums: &mut [Lane]) {
    for (&lane, &place) in from.iter().zip(places) {
        sums.get_mut(place as usize).into_iter().for_each(|sum| add(sum, lane));
    }
}

/// The derivative of a function of each value.
fn elementwise(slopes: Vec<f64>) -> impl Derivative {
    linear(
        slopes,
        |slopes, changes| Ok(changes[0].iter().zip(slopes).map(|(&x, &s)| scaled(x, s)).collect()),
        |slopes, loads, inputs| {
            for ((sum, &load), &slope) in inputs[0].iter_mut().zip(loads).zip(slopes) {
                add(sum, scaled(load, slope));
            }
            Ok(())
        },
    )
}

/// The same for a function of two vectors, where value `k` takes place `k × step` of the second.
fn pairwise(slopes: Vec<(f64, f64)>, step: usize) -> impl Derivative {
    linear(
        slopes,
        move |slopes, changes| {
            let one = |(k, &(a, b)): (usize, &(f64, f64))| {
                blend(a, changes[0][k], b, changes[1][k * step])
            };
            Ok(slopes.iter().enumerate().map(one).collect())
        },
        move |slopes, loads, inputs| {
            for (k, (&(a, b), &load)) in slopes.iter().zip(loads).enumerate() {
                add(&mut inputs[0][k], scaled(load, a));
                add(&mut inputs[1][k * step], scaled(load, b));
            }
            Ok(())
        },
    )
}

/// `a / b` and its derivative in each, or the constant `otherwise` unless `b` is positive.
#[inline(always)]
fn ratio(a: f64, b: f64, otherwise: f64) -> (f64, f64, f64) {
    if b > 0.0 { (a / b, 1.0 / b, -a / b / b) } else { (otherwise, 0.0, 0.0) }
}

/// Running sums along each axis of a table, the first axis slowest.
fn cumulate<const N: usize>(values: &mut [[f64; N]], sides: &[usize]) {
    let mut stride = 1;
    for side in sides.iter().rev() {
        for slab in values.chunks_mut((stride * side).max(1)) {
            if stride == 1 {
                let mut sum = [0.0; N];
                for value in slab {
                    add(&mut sum, *value);
                    *value = sum;
                }
                continue;
            }
            for first in (stride..slab.len()).step_by(stride) {
                let (earlier, line) = slab[first - stride..first + stride].split_at_mut(stride);
                line.iter_mut().zip(earlier).for_each(|(sum, earlier)| add(sum, *earlier));
            }
        }
        stride *= side;
    }
}

/// The change in a running product. `slopes(k)` is the derivative of product `k + 1` in product `k`
/// and in input `k`.
pub(super) fn carry_forward(changes: &[Lane], slopes: impl Fn(usize) -> (f64, f64)) -> Vec<Lane> {
    let mut moved = vec![ZERO; changes.len() + 1];
    for (k, (factor, slope)) in (0..changes.len()).map(slopes).enumerate() {
        moved[k + 1] = blend(factor, moved[k], slope, changes[k]);
    }
    moved
}

/// The transpose of [`carry_forward`], which adds to `sums`.
pub(super) fn carry_back(loads: &[Lane], sums: &mut [Lane], slopes: impl Fn(usize) -> (f64, f64)) {
    let mut load = ZERO;
    for (k, (factor, slope)) in (0..sums.len()).map(slopes).enumerate().rev() {
        add(&mut load, loads[k + 1]);
        add(&mut sums[k], scaled(load, slope));
        load = scaled(load, factor);
    }
}

impl<'a> Tracked<'a> {
    /// A function of each value. It returns its own value and its derivative.
    pub fn map(&self, function: impl Fn(f64) -> (f64, f64)) -> Self {
        let values = self.values().iter().map(|&x| function(x).0).collect();
        let slopes = || self.values().iter().map(|&x| finite(function(x).1)).collect();
        Self::step(values, &[self], || elementwise(slopes()))
    }

    /// Each value times its own constant.
    ///
    /// # Panics
    /// Unless there is one factor for each value. [`Self::try_scaled`] returns an error instead.
    pub fn scaled(&self, factors: Vec<f64>) -> Self {
        assert_eq!(factors.len(), self.len(), "there must be one factor for each value");
        let values = self.values().iter().zip(&factors).map(|(x, factor)| x * factor).collect();
        Self::step(values, &[self], || elementwise(factors))
    }

    /// [`Self::scaled`], for factors whose number is not known to be right.
    ///
    /// # Errors
    /// Unless there is one factor for each value.
    pub fn try_scaled(&self, factors: Vec<f64>) -> Result<Self> {
        check_length("the list of factors", self.len(), factors.len())?;
        Ok(self.scaled(factors))
    }

    /// A function of each value and that of `other`, which may also be a single one. It returns its
    /// own value and its derivative in each.
    ///
    /// # Panics
    /// If `other` has neither one value nor as many as these.
    pub fn zip(&self, other: &Self, function: impl Fn(f64, f64) -> (f64, f64, f64)) -> Self {
        let step = usize::from(other.len() != 1 || self.len() == 1);
        assert!(step == 0 || other.len() == self.len(), "the vectors differ in length");
        let (first, second) = (self.values(), other.values());
        let at = |k: usize| function(first[k], second[k * step]);
        let values = (0..first.len()).map(|k| at(k).0).collect();
        if !other.is_tracked() {
            let slopes = || (0..first.len()).map(|k| finite(at(k).1)).collect();
            return Self::step(values, &[self], || elementwise(slopes()));
        }
        let slopes = |k: usize| {
            let (_, a, b) = at(k);
            (finite(a), finite(b))
        };
        let derivative = || pairwise((0..first.len()).map(slopes).collect(), step);
        Self::step(values, &[self, other], derivative)
    }

    /// The sums. It panics where [`Self::zip`] does.
    pub fn plus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a + b, 1.0, 1.0))
    }

    /// The differences. It panics where [`Self::zip`] does.
    pub fn minus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a - b, 1.0, -1.0))
    }

    /// The products. It panics where [`Self::zip`] does.
    pub fn times(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a * b, b, a))
    }

    /// The ratios. NaN where the divisor is not positive. It panics where [`Self::zip`] does.
    pub fn over(&self, other: &Self) -> Self {
        self.zip(other, |a, b| ratio(a, b, f64::NAN))
    }

    /// The ratios, which are zero where the divisor is: a hazard with nobody at risk.
    pub(crate) fn share_of(&self, total: &Self) -> Self {
        self.zip(total, |a, b| ratio(a, b, 0.0))
    }

    pub(crate) fn exp(&self) -> Self {
        self.map(|x| (x.exp(), x.exp()))
    }

    pub(crate) fn ln(&self) -> Self {
        self.map(|x| (x.ln(), 1.0 / x))
    }

    /// With zero for each value below it. Far out, an estimate of joint survival may be negative,
    /// and a risk must not fall with its masses.
    pub(crate) fn not_negative(&self) -> Self {
        self.map(|x| if x < 0.0 { (0.0, 0.0) } else { (x, 1.0) })
    }

    /// `a + b x`.
    pub(crate) fn affine(&self, a: f64, b: f64) -> Self {
        self.map(|x| (a + b * x, b))
    }

    /// The values at some positions, which may repeat. A position past the end gives zero.
    pub fn take(&self, places: impl Into<Arc<Vec<u32>>>) -> Self {
        let places = places.into();
        let value = |&place: &u32| self.values().get(place as usize).copied().unwrap_or(0.0);
        let work = places.len() as f64;
        let step = self.unary_step(
            places.iter().map(value).collect(),
            places,
            |places, changes| pick(changes, places),
            |places, loads, sums| spread(loads, places, sums),
        );
        step.costing(work)
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        if range == (0..self.len()) {
            return self.clone();
        }
        self.take((range.start as u32..range.end as u32).collect::<Vec<_>>())
    }

    /// Adds each value to one of `len` sums, or with [`NONE`] to none.
    pub(crate) fn sum_into(&self, places: impl Into<Arc<Vec<u32>>>, len: usize) -> Self {
        let (places, mut sums) = (places.into(), vec![0.0; len]);
        let placed = self.values().iter().zip(places.iter()).filter(|(_, place)| **place != NONE);
        placed.for_each(|(value, &place)| sums[place as usize] += value);
        self.unary_step(
            sums,
            (places, len),
            |(places, len), changes| {
                let mut sums = vec![ZERO; *len];
                spread(changes, places, &mut sums);
                sums
            },
            |(places, _), loads, sums| {
                for (sum, &place) in sums.iter_mut().zip(places.iter()) {
                    add(sum, loads.get(place as usize).copied().unwrap_or(ZERO));
                }
            },
        )
    }

    /// The sum of all values.
    pub fn sum(&self) -> Self {
        self.sum_into(vec![0; self.len()], 1)
    }

    /// Running sums along each axis of a table with these sides, the first axis slowest.
    ///
    /// # Panics
    /// Unless the values fill one such table, or several one after another.
    pub fn cumulate(mut self, sides: &[usize]) -> Self {
        let whole = self.len().is_multiple_of(sides.iter().product());
        assert!(whole, "{} values do not fill tables with the sides {sides:?}", self.len());
        let mut values = self.take_values();
        cumulate::<1>(values.as_chunks_mut().0, sides);
        self.unary_step(
            values,
            sides.to_vec(),
            |sides, changes| {
                let mut sums = changes.to_vec();
                cumulate(&mut sums, sides);
                sums
            },
            |sides, loads, input| {
                let mut sums: Vec<Lane> = loads.iter().rev().copied().collect();
                cumulate(&mut sums, sides);
                input.iter_mut().rev().zip(sums).for_each(|(sum, each)| add(sum, each));
            },
        )
    }

    /// One and then the running products of the values, started again at each of `restarts`, which
    /// ascend. A value at a restart is passed over.
    pub(crate) fn running_products(&self, restarts: &[usize]) -> Self {
        let mut restarts = restarts.iter().peekable();
        let mut products = Vec::with_capacity(self.len() + 1);
        let mut slopes = Vec::with_capacity(if self.is_tracked() { self.len() } else { 0 });
        products.push(1.0);
        for (k, &factor) in self.values().iter().enumerate() {
            let restart = restarts.next_if_eq(&&k).is_some();
            products.push(if restart { 1.0 } else { products[k] * factor });
            if self.is_tracked() {
                slopes.push(if restart { (0.0, 0.0) } else { (factor, products[k]) });
            }
        }
        self.unary_step(
            products,
            slopes,
            |slopes, changes| carry_forward(changes, |k| slopes[k]),
            |slopes, loads, sums| carry_back(loads, sums, |k| slopes[k]),
        )
    }

    /// Survival before any of these jumps of a hazard and after each. A jump past one takes it to
    /// zero.
    pub fn product_limit(&self) -> Self {
        self.map(|jump| if jump > 1.0 { (0.0, 0.0) } else { (1.0 - jump, -1.0) })
            .running_products(&[])
    }

    /// Several vectors, one after another.
    pub fn concat(parts: &[Self]) -> Self {
        if let [only] = parts {
            return only.clone();
        }
        let values = parts.iter().map(Self::values).collect::<Vec<_>>().concat();
        let derivative = linear(
            (),
            |(), changes| Ok(changes.concat()),
            |(), loads, inputs| {
                inputs.iter_mut().flatten().zip(loads).for_each(|(sum, &load)| add(sum, load));
                Ok(())
            },
        );
        Self::step(values, &Vec::from_iter(parts), || derivative)
    }

    /// The product of a constant matrix with the values.
    pub(crate) fn transformed(&self, matrix: Array2<f64>) -> Self {
        fn combine(weights: ArrayView1<f64>, lanes: &[Lane]) -> Lane {
            let terms = weights.iter().zip(lanes);
            terms.fold(ZERO, |sum, (&weight, &lane)| blend(1.0, sum, weight, lane))
        }
        let work = matrix.len() as f64;
        let step = self.unary_step(
            matrix.dot(&aview1(self.values())).to_vec(),
            matrix,
            |matrix, changes| matrix.outer_iter().map(|row| combine(row, changes)).collect(),
            |matrix, loads, sums| {
                let each = sums.iter_mut().zip(matrix.columns());
                each.for_each(|(sum, column)| add(sum, combine(column, loads)));
            },
        );
        step.costing(work)
    }
}
