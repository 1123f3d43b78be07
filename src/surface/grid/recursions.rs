//! The Dabrowska and Prentice-Cai recursions, one row of the grid at a time.

use super::levels::{Levels, Walk};
use super::stream::Stream;

/// One cell of the grid, by weight.
struct Cell {
    at_risk: f64,
    outlive_first: f64,
    outlive_second: f64,
    outlive_both: f64,
}

type Fill = fn(&Walk, f64, &[f64], &[f64], &mut [f64]);

/// A stream whose row is filled by `fill(cells, first, second, previous row, row)`, where `first` is
/// the share who survive the row's time, and `second` the share for each column.
fn recursion<'s>(axes: [&'s Levels; 2], weights: &'s [f64], fill: Fill) -> Stream<'s> {
    let [first, second] = axes.map(|axis| axis.surviving_shares(weights));
    let times = axes.map(|axis| axis.times.clone());
    let margins = axes.map(|axis| axis.kaplan_meier(weights));
    Stream::new(times, margins, move |columns| {
        let (first, second) = (first.clone(), second[columns.clone()].to_vec());
        let mut walk = Walk::new([axes[0], &axes[1].within(columns)], weights);
        Box::new(move |i, previous, row| {
            walk.advance(i);
            fill(&walk, first[i - 1], &second, previous, row);
        })
    })
}

fn cells(walk: &Walk) -> impl Iterator<Item = Cell> {
    let pairs = walk.at_risk[1..].chunks_exact(2).zip(walk.surviving[1..].chunks_exact(2));
    pairs.map(|(a, b)| Cell {
        at_risk: a[0],
        outlive_second: a[1],
        outlive_first: b[0],
        outlive_both: b[1],
    })
}

/// Section 3.4 of Prentice and Zhao.
pub(crate) fn dabrowska<'s>(axes: [&'s Levels; 2], weights: &'s [f64]) -> Stream<'s> {
    recursion(axes, weights, |walk, _, _, previous, row| {
        let mut ratio = if previous[0] > 0.0 { row[0] / previous[0] } else { 0.0 };
        for ((value, above), cell) in row[1..].iter_mut().zip(&previous[1..]).zip(cells(walk)) {
            let factor =
                cell.at_risk * cell.outlive_both / (cell.outlive_first * cell.outlive_second);
            ratio *= if cell.outlive_both > 0.0 { factor } else { 0.0 };
            *value = above * ratio;
        }
    })
}

/// The hazard of section 5 of Prentice and Kalbfleisch, put into the Volterra recursion.
pub(crate) fn prentice_cai<'s>(axes: [&'s Levels; 2], weights: &'s [f64]) -> Stream<'s> {
    recursion(axes, weights, |walk, first, second, previous, row| {
        for (j, (cell, second)) in cells(walk).zip(second).enumerate() {
            let fail_first = cell.at_risk - cell.outlive_first;
            let fail_second = cell.at_risk - cell.outlive_second;
            let fail_both = fail_first - (cell.outlive_second - cell.outlive_both);
            let excess = fail_both - fail_first * (1.0 - second) - fail_second * (1.0 - first);
            let corner = first + second - 1.0 - excess / cell.at_risk;
            let value = second * row[j] + (first * previous[j + 1] - corner * previous[j]);
            row[j + 1] = if cell.at_risk > 0.0 { value } else { 0.0 };
        }
    })
}
