//! Risk-set sums in which row `i` counts `exp(Σ_k z_ik u_dk)` times at point `d`.
//!
//! That factor is written as a short sum of products of a function of the row and a function of
//! the point, and each product costs one ordinary sweep. A `z` with few values gives one product
//! for each value. For any other, `exp(z u)` is interpolated in `z` at Chebyshev nodes, to rounding
//! error. When that would take longer, each row is compared with each point.

use super::bands::Bands;
use super::expansion::{Cells, Expansion, Tilt};
use super::layers::{Changing, Layer, Product};
use crate::common::*;
use crate::error::check_size;
use crate::numeric::lanes::{add, scaled};
use crate::risk::{RiskSets, Sweeps};

/// `N` sums for each point, or for each row.
type Sums<const N: usize> = Result<Vec<[f64; N]>>;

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
    fn is_unweighted(&self) -> bool {
        self.product.is_none() && self.band.is_none()
    }

    #[inline]
    fn by_box(&self, id: usize) -> f64 {
        let holds = |(bands, middle): (&Bands, f64)| bands.of_row[self.boxes.row(id)] == middle;
        if self.band.is_none_or(holds) { self.product.map_or(1.0, |p| p.shares[id]) } else { 0.0 }
    }

    #[inline]
    fn by_point(&self, point: usize) -> f64 {
        let band = self.band.map_or(1.0, |(bands, middle)| bands.factor(middle, point));
        band * self.product.map_or(1.0, |product| product.curve[point])
    }
}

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
        let size = |k| sets.rows_of(k).len() as f64 * sets.points_of(k).len() as f64;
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

    fn passes<'k>(&'k self) -> Vec<Pass<'k>> {
        let layered = |layer: &'a Layer| layer.products.iter().map(move |p| (Some(layer), Some(p)));
        let rows = self.changing.is_none_or(|changing| changing.with_rows).then_some((None, None));
        let layers = self.changing.iter().flat_map(|changing| &changing.layers);
        let of_bands = |all: &'k Bands| all.middles.iter().map(|&at| Some((all, at))).collect();
        let bands = self.bands.as_ref().map_or(vec![None], of_bands);
        let mut passes = Vec::new();
        for (layer, product) in rows.into_iter().chain(layers.flat_map(layered)) {
            let boxes = Boxes { sets: self.sets, layer };
            passes.extend(bands.iter().map(|&band| Pass { boxes, product, band }));
        }
        passes
    }

    /// For each point, the weighted sum of `at(row)` over the rows at risk.
    pub(crate) fn gather<const N: usize>(&self, at: impl Fn(usize) -> [f64; N] + Sync) -> Sums<N> {
        checkpoint()?;
        if self.is_plain() {
            return Ok(self.sets.gather(|row| Some(at(row))));
        }
        self.gather_passes(&tabulate(self.sets.rows(), at))
    }

    fn gather_passes<const N: usize>(&self, by_row: &[[f64; N]]) -> Sums<N> {
        let mut passes = self.passes().into_iter().peekable();
        let mut sums = match passes.next_if(Pass::is_unweighted) {
            Some(pass) => self.gather_boxes(pass.boxes, by_row)?,
            None => vec![[0.0; N]; self.sets.points()],
        };
        for pass in passes {
            let by_box = |id| scaled(by_row[pass.boxes.row(id)], pass.by_box(id));
            let shares = self.gather_boxes(pass.boxes, &tabulate(pass.boxes.len(), by_box))?;
            for (point, share) in shares.into_iter().enumerate() {
                add(&mut sums[point], scaled(share, pass.by_point(point)));
            }
        }
        Ok(sums)
    }

    /// For each row, the weighted sum of `at(point)` over the points at which it is at risk.
    pub(crate) fn scatter<const N: usize>(&self, at: impl Fn(usize) -> [f64; N] + Sync) -> Sums<N> {
        checkpoint()?;
        if self.is_plain() {
            return Ok(self.sets.scatter(at));
        }
        self.scatter_passes(&tabulate(self.sets.points(), at))
    }

    fn scatter_passes<const N: usize>(&self, by_point: &[[f64; N]]) -> Sums<N> {
        let mut passes = self.passes().into_iter().peekable();
        let mut sums = match passes.next_if(Pass::is_unweighted) {
            Some(pass) => self.scatter_boxes(pass.boxes, by_point)?,
            None => vec![[0.0; N]; self.sets.rows()],
        };
        for pass in passes {
            let weighted = |point: usize| scaled(by_point[point], pass.by_point(point));
            let shares = self.scatter_boxes(pass.boxes, &tabulate(by_point.len(), weighted))?;
            for (id, share) in shares.into_iter().enumerate() {
                add(&mut sums[pass.boxes.row(id)], scaled(share, pass.by_box(id)));
            }
        }
        Ok(sums)
    }

    /// For each point, the sum of `value(interval)` over a layer, without that layer's weights.
    pub(crate) fn gather_layer<const N: usize>(
        &self,
        layer: &Layer,
        value: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Sums<N> {
        let boxes = Boxes { sets: self.sets, layer: Some(layer) };
        self.gather_boxes(boxes, &tabulate(boxes.len(), value))
    }

    /// The transpose of [`Self::gather_layer`].
    pub(crate) fn scatter_layer<const N: usize>(
        &self,
        layer: &Layer,
        value: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Sums<N> {
        let boxes = Boxes { sets: self.sets, layer: Some(layer) };
        self.scatter_boxes(boxes, &tabulate(self.sets.points(), value))
    }

    fn gather_boxes<const N: usize>(&self, boxes: Boxes, by_box: &[[f64; N]]) -> Sums<N> {
        checkpoint()?;
        let (sets, points) = (self.sets, self.sets.points());
        match &self.method {
            Method::Plain => Ok(boxes.sweeps().gather_from(points, by_box)),
            Method::Expanded(expansion) => expansion.sum(points, |patch, nodes| {
                let factor = expansion.row_factor(nodes);
                let mut sums = boxes.sweeps().gather(
                    points,
                    #[inline(always)]
                    |id| {
                        let row = boxes.row(id);
                        (expansion.patch_of[row] == patch).then(|| scaled(by_box[id], factor(row)))
                    },
                );
                let z = expansion.node_values(patch, nodes);
                for (point, sum) in sums.iter_mut().enumerate().filter(|s| *s.1 != [0.0; N]) {
                    *sum = scaled(*sum, self.point_factor(&z, point));
                }
                sums
            }),
            Method::Direct => in_blocks(points, |point, sum| {
                let ids = boxes.of_stratum(sets.stratum_of_point(point));
                for id in ids.filter(|&id| boxes.holds(id, point)) {
                    add(sum, scaled(by_box[id], self.tilt(boxes.row(id), point)));
                }
            }),
        }
    }

    fn scatter_boxes<const N: usize>(&self, boxes: Boxes, by_point: &[[f64; N]]) -> Sums<N> {
        checkpoint()?;
        let (sets, points) = (self.sets, self.sets.points());
        match &self.method {
            Method::Plain => {
                let mut sums = vec![[0.0; N]; boxes.len()];
                boxes.sweeps().scatter_into(by_point, &mut sums);
                Ok(sums)
            }
            Method::Expanded(expansion) => expansion.sum(boxes.len(), |patch, nodes| {
                let z = expansion.node_values(patch, nodes);
                let factor = expansion.row_factor(nodes);
                let mut sums = vec![[0.0; N]; boxes.len()];
                boxes.sweeps().scatter(
                    points,
                    |point| scaled(by_point[point], self.point_factor(&z, point)),
                    |id| expansion.patch_of[boxes.row(id)] == patch,
                    |id, sum| add(&mut sums[id], scaled(sum, factor(boxes.row(id)))),
                );
                sums
            }),
            Method::Direct => in_blocks(boxes.len(), |id, sum| {
                let row = boxes.row(id);
                let points = sets.points_of(sets.stratum_of_row(row));
                for point in points.filter(|&point| boxes.holds(id, point)) {
                    add(sum, scaled(by_point[point], self.tilt(row, point)));
                }
            }),
        }
    }
}

fn in_blocks<const N: usize>(len: usize, fill: impl Fn(usize, &mut [f64; N]) + Sync) -> Sums<N> {
    const BLOCK: usize = 16;
    let task = Task::begin(len.div_ceil(BLOCK));
    let mut sums = vec![[0.0; N]; len];
    sums.chunks_mut(BLOCK).enumerate().in_parallel(|(block, sums)| {
        sums.iter_mut().enumerate().for_each(|(k, sum)| fill(block * BLOCK + k, sum));
        task.advance()
    })?;
    Ok(sums)
}
