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

fn pick(from: &[Lane], places: &[u32]) -> Vec<Lane> {
    places.iter().map(|&place| from.get(place as usize).copied().unwrap_or(ZERO)).collect()
}

fn spread(from: &[Lane], places: &[u32], to: &mut [Lane]) {
    for (&each, &place) in from.iter().zip(places).filter(|(_, place)| **place != NONE) {
        add(&mut to[place as usize], each);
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

impl<'a> Tracked<'a> {
    /// A function of each value. It returns its own value and its derivative.
    #[must_use]
    pub fn map(&self, function: impl Fn(f64) -> (f64, f64)) -> Self {
        let values = self.values().iter().map(|&x| function(x).0).collect();
        let slopes = || self.values().iter().map(|&x| finite(function(x).1)).collect();
        Self::step(values, &[self], || elementwise(slopes()))
    }

    /// Each value times its own constant.
    ///
    /// # Panics
    /// Unless there is one factor for each value. [`Self::try_scaled`] returns an error instead.
    #[must_use]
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
        check_length("the list of factors", self.len(), factors.len())
            .map(|()| self.scaled(factors))
    }

    /// A function of each value and that of `other`, which may also be a single one. It returns its
    /// own value and its derivative in each.
    ///
    /// # Panics
    /// If `other` has neither one value nor as many as these.
    #[must_use]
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
        Self::step(values, &[self, other], || {
            pairwise((0..first.len()).map(slopes).collect(), step)
        })
    }

    /// The sums. It panics where [`Self::zip`] does.
    #[must_use]
    pub fn plus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a + b, 1.0, 1.0))
    }

    /// The differences. It panics where [`Self::zip`] does.
    #[must_use]
    pub fn minus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a - b, 1.0, -1.0))
    }

    /// The products. It panics where [`Self::zip`] does.
    #[must_use]
    pub fn times(&self, other: &Self) -> Self {
        self.zip(other, |a, b| (a * b, b, a))
    }

    /// The ratios. NaN where the divisor is not positive. It panics where [`Self::zip`] does.
    #[must_use]
    pub fn over(&self, other: &Self) -> Self {
        self.zip(
            other,
            |a, b| if b > 0.0 { (a / b, 1.0 / b, -a / b / b) } else { (f64::NAN, 0.0, 0.0) },
        )
    }

    /// The ratios, which are zero where the divisor is: a hazard with nobody at risk.
    pub(crate) fn share_of(&self, total: &Self) -> Self {
        self.zip(total, |a, b| if b > 0.0 { (a / b, 1.0 / b, -a / b / b) } else { (0.0, 0.0, 0.0) })
    }

    pub(crate) fn exp(&self) -> Self {
        self.map(|x| (x.exp(), x.exp()))
    }

    pub(crate) fn ln(&self) -> Self {
        self.map(|x| (x.ln(), 1.0 / x))
    }

    /// `a + b x`.
    pub(crate) fn affine(&self, a: f64, b: f64) -> Self {
        self.map(|x| (a + b * x, b))
    }

    /// The values at some positions, which may repeat. A position past the end gives zero.
    #[must_use]
    pub fn take(&self, places: impl Into<Arc<Vec<u32>>>) -> Self {
        let places = places.into();
        let value = |&place: &u32| self.values().get(place as usize).copied().unwrap_or(0.0);
        Self::step(places.iter().map(value).collect(), &[self], || {
            linear(
                places.clone(),
                |places, changes| Ok(pick(changes[0], places)),
                |places, loads, inputs| {
                    for (&load, &place) in loads.iter().zip(places.iter()) {
                        inputs[0]
                            .get_mut(place as usize)
                            .into_iter()
                            .for_each(|sum| add(sum, load));
                    }
                    Ok(())
                },
            )
        })
        .costing(places.len() as f64)
    }

    pub(crate) fn slice(&self, range: std::ops::Range<usize>) -> Self {
        if range == (0..self.len()) {
            return self.clone();
        }
        self.take((range.start as u32..range.end as u32).collect::<Vec<_>>())
    }

    /// Adds each value to one of `len` sums, or with [`NONE`] to none.
    pub(crate) fn sum_into(&self, places: impl Into<Arc<Vec<u32>>>, len: usize) -> Self {
        let (places, mut sums) = (places.into(), vec![0.0; len]);
        for (value, &place) in
            self.values().iter().zip(places.iter()).filter(|each| *each.1 != NONE)
        {
            sums[place as usize] += value;
        }
        Self::step(sums, &[self], || {
            linear(
                places,
                move |places, changes| {
                    let mut sums = vec![ZERO; len];
                    spread(changes[0], places, &mut sums);
                    Ok(sums)
                },
                |places, loads, inputs| {
                    for (sum, &place) in inputs[0].iter_mut().zip(places.iter()) {
                        add(sum, loads.get(place as usize).copied().unwrap_or(ZERO));
                    }
                    Ok(())
                },
            )
        })
    }

    /// The sum of all values.
    #[must_use]
    pub fn sum(&self) -> Self {
        self.sum_into(vec![0; self.len()], 1)
    }

    /// Running sums along each axis of a table with these sides, the first axis slowest.
    ///
    /// # Panics
    /// Unless the values fill one such table, or several one after another.
    #[must_use]
    pub fn cumulate(mut self, sides: &[usize]) -> Self {
        let whole = self.len().is_multiple_of(sides.iter().product());
        assert!(whole, "{} values do not fill tables with the sides {sides:?}", self.len());
        let mut values = self.take_values();
        cumulate::<1>(values.as_chunks_mut().0, sides);
        Self::step(values, &[&self], || {
            linear(
                sides.to_vec(),
                |sides, changes| {
                    let mut sums = changes[0].to_vec();
                    cumulate(&mut sums, sides);
                    Ok(sums)
                },
                |sides, loads, inputs| {
                    let mut sums: Vec<Lane> = loads.iter().rev().copied().collect();
                    cumulate(&mut sums, sides);
                    inputs[0].iter_mut().rev().zip(sums).for_each(|(sum, each)| add(sum, each));
                    Ok(())
                },
            )
        })
    }

    /// One and then the running products of the values, started again at each of `restarts`, which
    /// ascend. A value at a restart is passed over.
    pub(crate) fn running_products(&self, restarts: &[usize]) -> Self {
        let (mut factors, mut products) =
            (self.values().to_vec(), Vec::with_capacity(self.len() + 1));
        let (mut restarts, mut before) = (restarts.iter().peekable(), Vec::new());
        products.push(1.0);
        for (k, factor) in factors.iter_mut().enumerate() {
            let restart = restarts.next_if_eq(&&k).is_some();
            products.push(if restart { 1.0 } else { products[k] * *factor });
            *factor = if restart { 0.0 } else { *factor };
            before.extend(self.is_tracked().then(|| if restart { 0.0 } else { products[k] }));
        }
        Self::step(products, &[self], || {
            linear(
                (factors, before),
                |(factors, before), changes| {
                    let mut sums = Vec::with_capacity(factors.len() + 1);
                    sums.push(ZERO);
                    for k in 0..factors.len() {
                        sums.push(blend(factors[k], sums[k], before[k], changes[0][k]));
                    }
                    Ok(sums)
                },
                |(factors, before), loads, inputs| {
                    let mut load = ZERO;
                    for k in (0..factors.len()).rev() {
                        add(&mut load, loads[k + 1]);
                        add(&mut inputs[0][k], scaled(load, before[k]));
                        load = scaled(load, factors[k]);
                    }
                    Ok(())
                },
            )
        })
    }

    /// Survival before any of these jumps of a hazard and after each. A jump past one takes it to
    /// zero.
    #[must_use]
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
        Self::step(values, &parts.iter().collect::<Vec<_>>(), || {
            linear(
                (),
                |(), changes| Ok(changes.concat()),
                |(), loads, inputs| {
                    inputs.iter_mut().flatten().zip(loads).for_each(|(sum, &load)| add(sum, load));
                    Ok(())
                },
            )
        })
    }

    /// The product of a constant matrix with the values.
    pub(crate) fn transformed(&self, matrix: Array2<f64>) -> Self {
        let values = matrix.dot(&ndarray::aview1(self.values())).to_vec();
        let (work, combine) =
            (matrix.len() as f64, |weights: ndarray::ArrayView1<f64>, lanes: &[Lane]| {
                weights
                    .iter()
                    .zip(lanes)
                    .fold(ZERO, |sum, (&weight, &lane)| blend(1.0, sum, weight, lane))
            });
        Self::step(values, &[self], || {
            linear(
                matrix,
                move |matrix, changes| {
                    Ok(matrix.outer_iter().map(|row| combine(row, changes[0])).collect())
                },
                move |matrix, loads, inputs| {
                    let each = inputs[0].iter_mut().zip(matrix.columns());
                    each.for_each(|(sum, column)| add(sum, combine(column, loads)));
                    Ok(())
                },
            )
        })
        .costing(work)
    }
}
