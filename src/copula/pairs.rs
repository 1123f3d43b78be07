//! The nonparametric cross ratio of all pairs of members within clusters.
//!
//! Choosing some of a cluster's pairs would need an order of its members, and the only order at
//! hand is that of their times. So all pairs are used. They are counted by the cells of a grid, and
//! a cluster costs the square of the cells that it fills, however many members it has.

use crate::common::*;
use crate::curves::{Approximation, Quantity, Scope, Source};
use crate::data::{Lattice, Outcome};
use crate::influence::Mode;
use crate::numeric::lanes::accumulate;
use crate::surface::{GroupSurfaces, JointSurvival, Method, SurvivalOptions};

/// Twice a member's place on the grid, plus one if it fails there.
pub(super) type Cell = u16;

/// A cluster's weight, and its members' cells in ascending order.
pub(super) struct Placed<'a> {
    pub(super) weight: f64,
    pub(super) cells: &'a [Cell],
}

impl Placed<'_> {
    /// Visits each ordered pair of cells with the weight of the pairs of members in it.
    ///
    /// The pairs share the cluster's weight. They all repeat one draw of its frailty, so a large
    /// cluster would otherwise drown the rest and add little.
    fn for_each_pair(&self, mut visit: impl FnMut((usize, usize), f64)) {
        let size = self.cells.len() as f64;
        let each = 2.0 * self.weight / (size * (size - 1.0));
        let tally = |same: &[Cell]| (usize::from(same[0]), same.len() as f64);
        let counts: Vec<_> = self.cells.chunk_by(Cell::eq).map(tally).collect();
        for &(first, count) in &counts {
            for &(second, others) in &counts {
                visit((first, second), each * count * (others - f64::from(first == second)));
            }
        }
    }
}

/// The average cross ratio through each point of `at`, and its variance over the clusters.
pub(super) fn cross_ratios(clusters: &[Placed], at: ArrayView2<f64>) -> Result<Vec<(f64, f64)>> {
    let cells = || clusters.iter().flat_map(|cluster| cluster.cells);
    if !cells().any(|cell| cell % 2 == 1) {
        return Ok(vec![(f64::NAN, f64::NAN); at.nrows()]);
    }
    let side = cells().max().map_or(0, |&last| usize::from(last) + 1);
    let mut table = Array2::<f64>::zeros((side, side));
    for cluster in clusters {
        checkpoint()?;
        cluster.for_each_pair(|pair, weight| table[pair] += weight);
    }
    let (ratios, slopes) = of_table(&table, at)?;
    let variances = accumulate(clusters.len(), ratios.len(), |cluster, sums| {
        let mut influence = vec![0.0; sums.len()];
        clusters[cluster].for_each_pair(|(first, second), weight| {
            let entry = &slopes[(first * side + second) * sums.len()..];
            influence.iter_mut().zip(entry).for_each(|(sum, slope)| *sum += weight * slope);
        });
        sums.iter_mut().zip(influence).for_each(|(sum, each)| *sum += each * each);
    })?;
    let both = |(ratio, variance): (f64, f64)| match Quantity::CrossRatio.within_range(ratio) {
        ratio if ratio.is_nan() => (f64::NAN, f64::NAN),
        ratio => (ratio, variance),
    };
    Ok(ratios.into_iter().zip(variances).map(both).collect())
}

/// Dabrowska's ratios from a table of pairs, and entry by entry their derivatives in its weight.
fn of_table(table: &Array2<f64>, at: ArrayView2<f64>) -> Result<(Vec<f64>, Vec<f64>)> {
    let filled: Vec<_> = table.indexed_iter().filter(|entry| *entry.1 > 0.0).collect();
    let outcome = |cell: fn((usize, usize)) -> usize| {
        let cells = Array1::from_iter(filled.iter().map(|entry| cell(entry.0)));
        let places = cells.mapv(|cell| (cell / 2) as f64);
        Outcome::new(places.view(), cells.mapv(|cell| cell % 2 == 1).view())
    };
    let weights = Array1::from_iter(filled.iter().map(|entry| *entry.1));
    let options = SurvivalOptions::new(Method::Dabrowska).weights(weights);
    let joint = JointSurvival::new(&[&outcome(|pair| pair.0)?, &outcome(|pair| pair.1)?], options)?;
    let source = GroupSurfaces::new(&joint, vec![0, 1], vec![0])?;
    let (quantity, ends) = (Quantity::CrossRatio, vec![at.fold(0.0, |end, &t| t.max(end)); 2]);
    let approximation = Approximation::default();
    let scope =
        Scope { is_sampled: false, wiring: None, quantity, start: None, ends, approximation };
    let surface = source.fit(Mode::Tracked, &scope)?.surface(0)?;
    let ratios = Lattice::tracked_at_points(at, |lattice| surface.read(quantity, lattice))?;
    let mut slopes = vec![0.0; table.len() * ratios.len()];
    for (&((first, second), weight), row) in filled.iter().zip(ratios.influence()?.outer_iter()) {
        let entry = &mut slopes[(first * table.ncols() + second) * ratios.len()..];
        entry.iter_mut().zip(row).for_each(|(slope, influence)| *slope = influence / weight);
    }
    Ok((ratios.into_values(), slopes))
}
