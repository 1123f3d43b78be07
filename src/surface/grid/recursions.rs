//! The Dabrowska and Prentice-Cai recursions, one row of the grid at a time.

use super::levels::{Levels, Walk};
use super::stream::Stream;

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

/// For each cell of a row: the weight at risk, outliving the first time, the second, and both.
fn cells(walk: &Walk) -> impl Iterator<Item = [f64; 4]> {
    let pairs = walk.at_risk[1..].chunks_exact(2).zip(walk.surviving[1..].chunks_exact(2));
    pairs.map(|(a, b)| [a[0], b[0], a[1], b[1]])
}

/// Section 3.4 of Prentice and Zhao.
pub(crate) fn dabrowska<'s>(axes: [&'s Levels; 2], weights: &'s [f64]) -> Stream<'s> {
    recursion(axes, weights, |walk, _, _, previous, row| {
        let mut ratio = if previous[0] > 0.0 { row[0] / previous[0] } else { 0.0 };
        for ((value, above), cell) in row[1..].iter_mut().zip(&previous[1..]).zip(cells(walk)) {
            let [at_risk, outlive_first, outlive_second, outlive_both] = cell;
            let factor = at_risk * outlive_both / (outlive_first * outlive_second);
            ratio *= if outlive_both > 0.0 { factor } else { 0.0 };
            *value = above * ratio;
        }
    })
}

/// The hazard of section 5 of Prentice and Kalbfleisch, put into the Volterra recursion.
pub(crate) fn prentice_cai<'s>(axes: [&'s Levels; 2], weights: &'s [f64]) -> Stream<'s> {
    recursion(axes, weights, |walk, first, second, previous, row| {
        for (j, (cell, second)) in cells(walk).zip(second).enumerate() {
            let [at_risk, outlive_first, outlive_second, outlive_both] = cell;
            let (fail_first, fail_second) = (at_risk - outlive_first, at_risk - outlive_second);
            let fail_both = fail_first - (outlive_second - outlive_both);
            let excess = fail_both - fail_first * (1.0 - second) - fail_second * (1.0 - first);
            let corner = first + second - 1.0 - excess / at_risk;
            let value = second * row[j] + (first * previous[j + 1] - corner * previous[j]);
            row[j + 1] = if at_risk > 0.0 { value } else { 0.0 };
        }
    })
}
