//! `exp(z u)` as a short sum of products of a function of `z` and a function of `u`.

use std::f64::consts::PI;

use crate::common::*;
use crate::numeric::lanes::{CHUNK, add_all};
use crate::runtime::in_chunks;

/// The most that `z u` may move from the middle of an interval of interpolation. Rounding error
/// in the smallest values grows as `exp(2 × REACH)`.
const REACH: f64 = 3.0;
const MAX_LEVELS: usize = 256;

/// The values of one `z`, by row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Factor {
    pub(super) values: Vec<f64>,
    pub(super) range: (f64, f64),
    /// The distinct values, ascending, if they are few.
    levels: Option<Vec<f64>>,
}

impl Factor {
    pub(crate) fn new(values: Vec<f64>) -> Self {
        let widen = |(low, high): (f64, f64), &value: &f64| (low.min(value), high.max(value));
        let range = values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        let levels = values.iter().try_fold(Vec::new(), |mut levels: Vec<f64>, value| {
            if let Err(place) = levels.binary_search_by(|level| level.total_cmp(value)) {
                levels.insert(place, *value);
            }
            (levels.len() <= MAX_LEVELS).then_some(levels)
        });
        Self { values, range, levels }
    }
}

/// One `z` by row and its `u` by point.
#[derive(Clone)]
pub(crate) struct Tilt<'a> {
    pub(crate) factor: &'a Factor,
    pub(crate) slope: Vec<f64>,
}

impl Tilt<'_> {
    pub(super) fn steepest(&self) -> f64 {
        self.slope.iter().fold(0.0, |most, slope| slope.abs().max(most))
    }
}

/// A division of the range of one `z` into cells, with the same nodes in each.
pub(super) struct Cells {
    pub(super) centres: Vec<f64>,
    half_width: f64,
    /// Each node's place in `[-1, 1]` and its barycentric weight.
    pub(super) nodes: Vec<(f64, f64)>,
}

impl Cells {
    pub(super) fn new(tilt: &Tilt) -> Self {
        let (low, high) = tilt.factor.range;
        let span = (high - low) / 2.0 * tilt.steepest();
        let count = (span / REACH).ceil().max(1.0);
        let reach = span / count;
        let (mut nodes, mut error) = (0, 2.0 * (2.0 * reach).exp());
        while error > 1e-14 {
            nodes += 1;
            error *= reach / 2.0 / f64::from(nodes);
        }
        if let Some(levels) = &tilt.factor.levels
            && levels.len() as f64 <= count * f64::from(nodes)
        {
            return Self { centres: levels.clone(), half_width: 0.0, nodes: vec![(0.0, 1.0)] };
        }
        let half_width = (high - low) / 2.0 / count;
        let node = |m: i32| {
            let angle = PI * f64::from(2 * m + 1) / f64::from(2 * nodes);
            (angle.cos(), (-1f64).powi(m) * angle.sin())
        };
        let centre = |cell: usize| low + (2 * cell + 1) as f64 * half_width;
        let centres = (0..count as usize).map(centre).collect();
        Self { centres, half_width, nodes: (0..nodes).map(node).collect() }
    }

    fn cell_of(&self, z: f64) -> usize {
        let below = self.centres.partition_point(|&centre| centre + self.half_width < z);
        below.min(self.centres.len() - 1)
    }

    /// At most how many cells hold a row. A skewed `z` leaves most of them empty.
    pub(super) fn occupied(&self, factor: &Factor) -> f64 {
        let mut held = vec![self.centres.len() <= 8; self.centres.len()];
        if !held[0] {
            factor.values.iter().for_each(|&z| held[self.cell_of(z)] = true);
        }
        held.into_iter().filter(|&held| held).count() as f64
    }

    /// The place of `z` in its cell, and the normaliser of the barycentric formula there.
    fn locate(&self, z: f64) -> (f64, f64) {
        let mut place = (z - self.centres[self.cell_of(z)]) / self.half_width;
        if self.nodes.iter().any(|node| node.0 == place) {
            place += f64::EPSILON;
        }
        (place, 1.0 / self.nodes.iter().map(|(at, weight)| weight / (place - at)).sum::<f64>())
    }
}

/// The products. Each is one combination of cells, called a patch, with one node on each `z`.
pub(super) struct Expansion {
    cells: Vec<Cells>,
    pub(super) patch_of: Vec<u32>,
    /// For each `z` with more than one node, [`Cells::locate`] of each row.
    places: Vec<Vec<(f64, f64)>>,
    products: Vec<(u32, Vec<usize>)>,
}

/// The digits of `number` in the given bases, the first least significant.
fn digits(mut number: usize, bases: impl Iterator<Item = usize>) -> Vec<usize> {
    let next = |base| {
        let digit = number % base;
        number /= base;
        digit
    };
    bases.map(next).collect()
}

impl Expansion {
    pub(super) fn new(tilts: &[Tilt], cells: Vec<Cells>, rows: usize) -> Self {
        let patch_of = tabulate(rows, |row| {
            tilts.iter().zip(&cells).rev().fold(0, |patch, (tilt, cells)| {
                patch * cells.centres.len() + cells.cell_of(tilt.factor.values[row])
            }) as u32
        });
        let locate = |(tilt, cells): (&Tilt, &Cells)| match cells.nodes.len() {
            1 => Vec::new(),
            _ => tabulate(rows, |row| cells.locate(tilt.factor.values[row])),
        };
        let places = tilts.iter().zip(&cells).map(locate).collect();
        let mut occupied = vec![false; cells.iter().map(|c| c.centres.len()).product()];
        patch_of.iter().for_each(|&patch| occupied[patch as usize] = true);
        let counts = || cells.iter().map(|cells| cells.nodes.len());
        let patches = (0..occupied.len() as u32).filter(|&patch| occupied[patch as usize]);
        let of_patch = |patch| (0..counts().product()).map(move |k| (patch, digits(k, counts())));
        let products = patches.flat_map(of_patch).collect();
        Self { cells, patch_of, places, products }
    }

    /// A product's function of the row. A `z` with one node has no factor in it.
    pub(super) fn row_factor(&self, nodes: &[usize]) -> impl Fn(usize) -> f64 {
        let nodes = self.cells.iter().zip(nodes).map(|(cells, &node)| cells.nodes[node]);
        let each = nodes.zip(self.places.iter().map(Vec::as_slice));
        let bases: Vec<_> = each.filter(|(_, places)| !places.is_empty()).collect();
        move |row| {
            bases.iter().fold(1.0, |product, &((at, weight), places)| {
                let (place, normaliser) = places[row];
                product * (normaliser * weight / (place - at))
            })
        }
    }

    /// The value of each `z` at which a product's function of the point is taken.
    pub(super) fn node_values(&self, patch: u32, nodes: &[usize]) -> Vec<f64> {
        let within = digits(patch as usize, self.cells.iter().map(|cells| cells.centres.len()));
        let value = |((cells, cell), &node): ((&Cells, usize), &usize)| {
            cells.centres[cell] + cells.half_width * cells.nodes[node].0
        };
        self.cells.iter().zip(within).zip(nodes).map(value).collect()
    }

    /// Adds up `share(patch, nodes)` over the products, in a fixed order.
    pub(super) fn sum<const N: usize>(
        &self,
        len: usize,
        share: impl Fn(u32, &[usize]) -> Vec<[f64; N]> + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let task = Task::begin(self.products.len().div_ceil(4));
        let mut sums = vec![[0.0; N]; len];
        for batch in self.products.chunks(4) {
            let shares = batch.iter().in_parallel(|(patch, nodes)| Ok(share(*patch, nodes)))?;
            in_chunks(&mut sums, CHUNK, &|first, sums| {
                shares.iter().for_each(|share| add_all(sums, &share[first..]));
            });
            task.advance()?;
        }
        Ok(sums)
    }
}
