//! Risk-set sums in which row `i` counts `exp(Σ_k z_ik u_dk)` times at point `d`.
//!
//! That factor is written as a short sum of products of a function of the row and a function of
//! the point, and each product costs one ordinary sweep. A `z` with few values gives one product
//! for each value. For any other, `exp(z u)` is interpolated in `z` at Chebyshev nodes, to rounding
//! error. When that would take longer, each row is compared with each point.

use std::f64::consts::PI;
use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::bands::Bands;
use super::layers::{Changing, Layer, Product};
use crate::error::check_size;
use crate::lanes::{add, scaled, tabulate};
use crate::risk::{RiskSets, Sweeps};
use crate::runtime::{Task, checkpoint};
use crate::{Result, limits, memory};

/// The most that `z u` may move from the middle of an interval of interpolation. Rounding error
/// in the smallest values grows as `exp(2 × REACH)`.
const REACH: f64 = 3.0;
const MAX_LEVELS: usize = 256;

/// The values of one `z`, by row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Factor {
    values: Vec<f64>,
    range: (f64, f64),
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
    fn steepest(&self) -> f64 {
        self.slope.iter().fold(0.0, |most, slope| slope.abs().max(most))
    }
}

/// A division of the range of one `z` into cells, with the same nodes in each.
struct Cells {
    centres: Vec<f64>,
    half_width: f64,
    /// Each node's place in `[-1, 1]` and its barycentric weight.
    nodes: Vec<(f64, f64)>,
}

impl Cells {
    fn new(tilt: &Tilt) -> Self {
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
    fn occupied(&self, factor: &Factor) -> f64 {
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
struct Expansion {
    cells: Vec<Cells>,
    patch_of: Vec<u32>,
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
    fn new(tilts: &[Tilt], cells: Vec<Cells>, rows: usize) -> Self {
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
        let products = (0..occupied.len() as u32)
            .filter(|&patch| occupied[patch as usize])
            .flat_map(|patch| (0..counts().product()).map(move |k| (patch, digits(k, counts()))))
            .collect();
        Self { cells, patch_of, places, products }
    }

    #[inline]
    fn row_factor(&self, nodes: &[usize], row: usize) -> f64 {
        let lagrange = |((cells, places), &node): ((&Cells, &Vec<_>), &usize)| {
            let (at, weight) = cells.nodes[node];
            places
                .get(row)
                .map_or(1.0, |(place, normaliser): &(f64, f64)| normaliser * weight / (place - at))
        };
        self.cells.iter().zip(&self.places).zip(nodes).map(lagrange).product()
    }

    /// The value of each `z` at which a product's function of the point is taken.
    fn node_values(&self, patch: u32, nodes: &[usize]) -> Vec<f64> {
        let within = digits(patch as usize, self.cells.iter().map(|cells| cells.centres.len()));
        let value = |((cells, cell), &node): ((&Cells, usize), &usize)| {
            cells.centres[cell] + cells.half_width * cells.nodes[node].0
        };
        self.cells.iter().zip(within).zip(nodes).map(value).collect()
    }

    /// Adds up `share(patch, nodes)` over the products, in a fixed order.
    fn sum<const N: usize>(
        &self,
        len: usize,
        share: impl Fn(u32, &[usize]) -> Vec<[f64; N]> + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let task = Task::begin(self.products.len().div_ceil(4));
        let mut sums = vec![[0.0; N]; len];
        for batch in self.products.chunks(4) {
            let shares: Vec<_> = batch.par_iter().map(|(patch, at)| share(*patch, at)).collect();
            sums.par_iter_mut().enumerate().with_min_len(4096).for_each(|(k, sum)| {
                shares.iter().for_each(|share| add(sum, share[k]));
            });
            task.advance()?;
        }
        Ok(sums)
    }
}

enum Method {
    Plain,
    Expanded(Expansion),
    Direct,
}

/// The boxes of one sweep: the rows themselves, or the intervals of a layer.
#[derive(Clone, Copy)]
struct Boxes<'a> {
    sets: &'a RiskSets,
    layer: Option<&'a Layer>,
}

impl Boxes<'_> {
    fn sweeps(&self) -> &Sweeps {
        self.layer.map_or(&self.sets.sweeps, |layer| &layer.sweeps)
    }

    fn len(&self) -> usize {
        self.layer.map_or(self.sets.rows(), |layer| layer.intervals.len())
    }

    #[inline]
    fn row(&self, id: usize) -> usize {
        self.layer.map_or(id, |layer| layer.intervals[id].row as usize)
    }

    fn of_stratum(&self, stratum: usize) -> Range<usize> {
        let rows = self.sets.rows_of(stratum);
        self.layer.map_or(rows.clone(), |layer| layer.among(rows))
    }

    #[inline]
    fn holds(&self, id: usize, point: usize) -> bool {
        match self.layer {
            Some(layer) => layer.intervals[id].places.contains(&self.sets.places[point][0]),
            None => self.sets.holds(id, point),
        }
    }
}

/// One product of a factor by box and a factor by point, from the layers and the bands.
struct Pass<'a> {
    boxes: Boxes<'a>,
    product: Option<&'a Product>,
    band: Option<(&'a Bands, f64)>,
}

impl Pass<'_> {
    #[inline]
    fn by_box(&self, id: usize) -> f64 {
        let outside = |(bands, middle): (&Bands, f64)| bands.of_row[self.boxes.row(id)] != middle;
        if self.band.is_some_and(outside) {
            0.0
        } else {
            self.product.map_or(1.0, |p| p.shares[id])
        }
    }

    #[inline]
    fn by_point(&self, point: usize) -> f64 {
        let band = self.band.map_or(1.0, |(bands, middle)| bands.factor(middle, point));
        band * self.product.map_or(1.0, |product| product.curve[point])
    }
}

type Values<'a, const N: usize> = &'a (dyn Fn(usize) -> [f64; N] + Sync);

pub(crate) struct Kernel<'a> {
    sets: &'a RiskSets,
    tilts: Vec<Tilt<'a>>,
    method: Method,
    changing: Option<&'a Changing>,
    pub(crate) bands: Option<Bands>,
}

impl<'a> Kernel<'a> {
    /// `None` if the factor of the `tilts` overflows.
    pub(crate) fn new(
        sets: &'a RiskSets,
        changing: Option<&'a Changing>,
        mut tilts: Vec<Tilt<'a>>,
    ) -> Result<Option<Self>> {
        let reach = |tilt: &Tilt| tilt.factor.range.1.max(-tilt.factor.range.0) * tilt.steepest();
        if tilts.iter().map(reach).sum::<f64>() > 700.0 {
            return Ok(None);
        }
        tilts.retain(|tilt| tilt.steepest() != 0.0);
        if tilts.is_empty() {
            return Ok(Some(Self { sets, tilts, method: Method::Plain, changing, bands: None }));
        }
        let cells: Vec<_> = tilts.iter().map(Cells::new).collect();
        let nodes: f64 = cells.iter().map(|cells| cells.nodes.len() as f64).product();
        let all: f64 = cells.iter().map(|cells| cells.centres.len() as f64).product();
        let patches: f64 = cells.iter().zip(&tilts).map(|(c, t)| c.occupied(t.factor)).product();
        let (row_cost, point_cost) = sets.sweeps.cost();
        let expanded = nodes * (row_cost + patches * (4.0 * point_cost + sets.rows() as f64));
        let size =
            |stratum| sets.rows_of(stratum).len() as f64 * sets.points_of(stratum).len() as f64;
        let direct: f64 = (0..sets.strata()).map(size).sum();
        let remedy = "use fewer continuous columns in time-varying terms, or round them";
        check_size("one pass over the risk sets", expanded.min(direct), limits::PASS, remedy)?;
        let by_row = (4 + 16 * tilts.len() + 4 * 32) * sets.rows();
        memory::require_on_each_thread("the terms that vary with time", by_row as f64)?;
        let method = match expanded < 2.0 * direct && all < 1e8 {
            true => Method::Expanded(Expansion::new(&tilts, cells, sets.rows())),
            false => Method::Direct,
        };
        Ok(Some(Self { sets, tilts, method, changing, bands: None }))
    }

    /// Whether each row simply counts once wherever it is at risk.
    pub(crate) fn is_plain(&self) -> bool {
        self.tilts.is_empty() && self.changing.is_none() && self.bands.is_none()
    }

    /// How many times a row counts at the point where it fails.
    #[inline]
    pub(crate) fn at_failure(&self, row: usize, point: usize) -> f64 {
        let band = self.bands.as_ref().map_or(1.0, |bands| bands.factor(bands.of_row[row], point));
        band * self.changing.map_or(1.0, |changing| changing.at_exit[row]) * self.tilt(row, point)
    }

    #[inline]
    fn tilt(&self, row: usize, point: usize) -> f64 {
        if self.tilts.is_empty() {
            return 1.0;
        }
        self.tilts.iter().map(|tilt| tilt.factor.values[row] * tilt.slope[point]).sum::<f64>().exp()
    }

    fn point_factor(&self, z: &[f64], point: usize) -> f64 {
        self.tilts.iter().zip(z).map(|(tilt, z)| z * tilt.slope[point]).sum::<f64>().exp()
    }

    fn passes(&self) -> Vec<Pass<'_>> {
        let layered = |layer: &'a Layer| layer.products.iter().map(move |p| (Some(layer), Some(p)));
        let products: Vec<_> = match self.changing {
            Some(changing) => changing.layers.iter().flat_map(layered).collect(),
            None => vec![(None, None)],
        };
        let bands: Vec<_> = match &self.bands {
            Some(bands) => bands.middles.iter().map(|&middle| Some((bands, middle))).collect(),
            None => vec![None],
        };
        let mut passes = Vec::new();
        for (layer, product) in products {
            let boxes = Boxes { sets: self.sets, layer };
            passes.extend(bands.iter().map(|&band| Pass { boxes, product, band }));
        }
        passes
    }

    /// For each point, the weighted sum of `value(row)` over the rows at risk.
    pub(crate) fn gather<const N: usize>(
        &self,
        value: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        checkpoint()?;
        if self.is_plain() {
            return Ok(self.sets.gather(|row| Some(value(row))));
        }
        let mut sums = vec![[0.0; N]; self.sets.points()];
        for pass in self.passes() {
            let by_box = |id| scaled(value(pass.boxes.row(id)), pass.by_box(id));
            for (point, own) in self.gather_boxes(pass.boxes, &by_box)?.into_iter().enumerate() {
                add(&mut sums[point], scaled(own, pass.by_point(point)));
            }
        }
        Ok(sums)
    }

    /// For each row, the weighted sum of `value(point)` over the points at which it is at risk.
    pub(crate) fn scatter<const N: usize>(
        &self,
        value: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        checkpoint()?;
        if self.is_plain() {
            return Ok(self.sets.scatter(value));
        }
        if self.changing.is_none() && self.bands.is_none() {
            return self.scatter_boxes(Boxes { sets: self.sets, layer: None }, &value);
        }
        let mut sums = vec![[0.0; N]; self.sets.rows()];
        for pass in self.passes() {
            let by_point = |point| scaled(value(point), pass.by_point(point));
            for (id, own) in self.scatter_boxes(pass.boxes, &by_point)?.into_iter().enumerate() {
                add(&mut sums[pass.boxes.row(id)], scaled(own, pass.by_box(id)));
            }
        }
        Ok(sums)
    }

    fn gather_boxes<const N: usize>(
        &self,
        boxes: Boxes,
        value: Values<N>,
    ) -> Result<Vec<[f64; N]>> {
        checkpoint()?;
        let (sets, points) = (self.sets, self.sets.points());
        match &self.method {
            Method::Plain => Ok(boxes.sweeps().gather(points, |id| Some(value(id)))),
            Method::Expanded(expansion) => expansion.sum(points, |patch, nodes| {
                let mut sums = boxes.sweeps().gather(points, |id| {
                    let row = boxes.row(id);
                    (expansion.patch_of[row] == patch)
                        .then(|| scaled(value(id), expansion.row_factor(nodes, row)))
                });
                let z = expansion.node_values(patch, nodes);
                for (point, sum) in sums.iter_mut().enumerate().filter(|s| *s.1 != [0.0; N]) {
                    *sum = scaled(*sum, self.point_factor(&z, point));
                }
                sums
            }),
            Method::Direct => in_blocks(points, |point, sum| {
                let own = boxes.of_stratum(sets.stratum_of_point(point));
                for id in own.filter(|&id| boxes.holds(id, point)) {
                    add(sum, scaled(value(id), self.tilt(boxes.row(id), point)));
                }
            }),
        }
    }

    fn scatter_boxes<const N: usize>(
        &self,
        boxes: Boxes,
        value: Values<N>,
    ) -> Result<Vec<[f64; N]>> {
        checkpoint()?;
        let (sets, points) = (self.sets, self.sets.points());
        match &self.method {
            Method::Plain => {
                let mut sums = vec![[0.0; N]; boxes.len()];
                boxes.sweeps().scatter(points, value, |_| true, |id, sum| add(&mut sums[id], sum));
                Ok(sums)
            }
            Method::Expanded(expansion) => expansion.sum(boxes.len(), |patch, nodes| {
                let z = expansion.node_values(patch, nodes);
                let mut sums = vec![[0.0; N]; boxes.len()];
                boxes.sweeps().scatter(
                    points,
                    |point| scaled(value(point), self.point_factor(&z, point)),
                    |id| expansion.patch_of[boxes.row(id)] == patch,
                    |id, sum| {
                        add(&mut sums[id], scaled(sum, expansion.row_factor(nodes, boxes.row(id))));
                    },
                );
                sums
            }),
            Method::Direct => in_blocks(boxes.len(), |id, sum| {
                let row = boxes.row(id);
                let points = sets.points_of(sets.stratum_of_row(row));
                for point in points.filter(|&point| boxes.holds(id, point)) {
                    add(sum, scaled(value(point), self.tilt(row, point)));
                }
            }),
        }
    }
}

fn in_blocks<const N: usize>(
    len: usize,
    fill: impl Fn(usize, &mut [f64; N]) + Sync,
) -> Result<Vec<[f64; N]>> {
    const BLOCK: usize = 16;
    let task = Task::begin(len.div_ceil(BLOCK));
    let mut sums = vec![[0.0; N]; len];
    sums.par_chunks_mut(BLOCK).enumerate().try_for_each(|(block, sums)| {
        sums.iter_mut().enumerate().for_each(|(k, sum)| fill(block * BLOCK + k, sum));
        task.advance()
    })?;
    Ok(sums)
}
