//! How the two outcomes of a pair were observed.

use super::trends::{Mark, Sample};
use crate::common::*;
use crate::data::{Groups, Outcome, TIE_TOLERANCE};

/// About how many rows of each kind a comparison looks at.
const SAMPLE: usize = 4096;

/// Whether a failure of `first` ends the follow-up of `second`, as death ends that of a disease.
///
/// The estimators of several outcomes need each outcome's censoring to be independent of the other
/// outcomes' failures. This compares the rows that fail of `first` while free of `second` with the
/// rows that do not fail then, and asks whether under half as many are followed on for `second`.
///
/// # Errors
/// If the outcomes are not of the same rows.
pub fn failure_censors(first: &Outcome, second: &Outcome) -> Result<bool> {
    check_length("an outcome", first.rows(), second.rows())?;
    let observed = |&row: &usize| first.exit[row] > 0 && second.exit[row] > 0;
    let (slack, step) = (1.0 + TIE_TOLERANCE, first.rows().div_ceil(4 * SAMPLE).max(1));
    // How long each row serves for comparison, and how long it is also followed for `second`.
    let (mut comparable, mut followed) = (Vec::new(), Vec::new());
    for row in (0..first.rows()).step_by(step).filter(observed) {
        let end = first.time(row) * if first.event[row] { 1.0 / slack } else { slack };
        let other = second.time(row) / slack;
        comparable.push(if second.event[row] { end.min(other) } else { end });
        followed.push(end.min(other));
    }
    comparable.sort_unstable_by(f64::total_cmp);
    followed.sort_unstable_by(f64::total_cmp);
    let beyond = |ends: &[f64], t: f64| (ends.len() - ends.partition_point(|&end| end <= t)) as f64;
    let (mut found, mut expected, mut variance) = (0.0, 0.0, 1.0);
    let failed = first.event.iter().zip(&second.exit).map(|(&event, &exit)| event & (exit > 0));
    // An odd step, so that rows which alternate between two kinds are both looked at.
    let step = (failed.map(usize::from).sum::<usize>() / SAMPLE) | 1;
    for row in (0..first.rows()).step_by(step).filter(|&row| first.event[row]).filter(observed) {
        let t = first.time(row);
        let (later, others) = (second.time(row) > t * slack, beyond(&comparable, t));
        if others > 0.0 && (later || !second.event[row]) {
            let share = beyond(&followed, t) / others;
            found += f64::from(later);
            expected += share;
            variance += share * (1.0 - share);
        }
    }
    Ok(found < expected / 2.0 && expected - found > 4.0 * variance.sqrt())
}

fn correlation(pairs: &[[f64; 2]]) -> f64 {
    let mean = |k: usize| pairs.iter().map(|pair| pair[k]).sum::<f64>() / pairs.len() as f64;
    let means = [mean(0), mean(1)];
    let product = |j: usize, k: usize| {
        pairs.iter().map(|pair| (pair[j] - means[j]) * (pair[k] - means[k])).sum::<f64>()
    };
    product(0, 1) / (product(0, 0) * product(1, 1)).sqrt()
}

/// Whether the two outcomes' martingale residuals go together in some rows.
fn visibly_dependent(outcomes: [&Outcome; 2], rows: &[usize]) -> bool {
    let [first, second] =
        outcomes.map(|side| Sample::new(side, rows, None, Mark::Failure).residuals());
    let products = || first.iter().zip(&second).map(|(a, b)| a * b);
    products().sum::<f64>().abs()
        > 4.0 * products().map(|product| product * product).sum::<f64>().sqrt()
}

/// About how many failed before entry, for the rows that are seen.
fn missed(outcome: &Outcome, rows: &[usize]) -> f64 {
    Sample::new(outcome, rows, None, Mark::Failure).hazard_before_entry()
}

/// Whether a score of the rows' partners or more must have failed before entry.
pub(super) fn many_missed(first: &Outcome, second: &Outcome) -> bool {
    let step = first.rows().div_ceil(4 * SAMPLE).max(1);
    let whole = |&row: &usize| first.exit[row] > 0 && second.exit[row] > 0;
    let rows = Vec::from_iter((0..first.rows()).step_by(step).filter(whole));
    missed(first, &rows) + missed(second, &rows) > 20.0
}

/// Whether clusters seem to be in the data only if all their members were free of the outcome at
/// entry, which biases the members' own hazard. Each row is one member.
///
/// The sign is that nearly all clusters have one size, though many members must have failed before
/// entry. The members must also visibly depend on each other or, unless they were `matched` on
/// purpose, enter at about the same time.
///
/// # Errors
/// If `cluster` is not by row of `outcome`.
pub fn clusters_enter_whole(outcome: &Outcome, cluster: &Groups, matched: bool) -> Result<bool> {
    check_length("cluster", outcome.rows(), cluster.codes.len())?;
    if outcome.entry.is_none() || cluster.count() > outcome.rows() * 3 / 5 {
        return Ok(false);
    }
    let (rows, starts) = cluster.members();
    let size = (outcome.rows() as f64 / cluster.count() as f64).round() as u32;
    let whole: Vec<_> = starts.windows(2).filter(|ends| ends[1] - ends[0] == size).collect();
    if 50 * (cluster.count() - whole.len()) >= cluster.count() {
        return Ok(false);
    }
    let side = |k: usize| {
        let chosen = whole.iter().step_by(whole.len().div_ceil(4 * SAMPLE));
        outcome.take(&chosen.map(|ends| rows[ends[0] as usize + k]).collect::<Vec<_>>())
    };
    let (first, second) = (side(0), side(1));
    let all: Vec<usize> = (0..first.rows()).collect();
    let entries = Vec::from_iter(all.iter().map(|&k| [first.entry_time(k), second.entry_time(k)]));
    let together = !matched && correlation(&entries) > 0.9;
    let lost = missed(&first, &all);
    Ok(lost > (0.03 * all.len() as f64).max(20.0)
        && (together || visibly_dependent([&first, &second], &all)))
}

/// Whether pairs seem to be in the data only if they were free of both outcomes at entry.
///
/// If the outcomes depend on each other, the single failure hazards of such pairs are not those of
/// the population. The sign is that hardly any late pair lacks an outcome, and that the two entries
/// go together, as they do for people who are enrolled on one date, or else the outcomes do. One
/// entry for all is a landmark, and is not counted.
///
/// # Errors
/// If the outcomes are not of the same rows.
pub fn entry_is_shared(first: &Outcome, second: &Outcome) -> Result<bool> {
    check_length("an outcome", first.rows(), second.rows())?;
    let entries = |row: usize| [first.entry_time(row), second.entry_time(row)];
    let is_late = |row: &usize| entries(*row) != [0.0; 2];
    let sample = (0..first.rows()).step_by(first.rows().div_ceil(4 * SAMPLE).max(1));
    let (whole, alone): (Vec<_>, Vec<_>) =
        sample.partition(|&row| first.exit[row] > 0 && second.exit[row] > 0);
    let late: Vec<_> = whole.iter().copied().filter(is_late).map(entries).collect();
    let all: Vec<_> = whole.iter().map(|&row| entries(row)).collect();
    let alone = alone.into_iter().filter(is_late).count();
    if all.iter().all(|pair| *pair == all[0]) || 50 * alone >= late.len() {
        return Ok(false);
    }
    // A rare outcome leaves few alone in any case.
    if 2.0 * alone as f64 > missed(first, &whole) + missed(second, &whole) {
        return Ok(false);
    }
    let equal = late.iter().filter(|[a, b]| (a - b).abs() <= TIE_TOLERANCE * a).count();
    let alike = correlation(&all) > 0.5 + 2.0 / (all.len() as f64).sqrt();
    Ok(2 * equal > late.len() || alike || visibly_dependent([first, second], &whole))
}

/// Whether the rows that lack `partner` fail of `outcome` at another rate than those that have it.
///
/// Margins from all rows then do not belong to the pairs. With delayed entry the answer is no,
/// since a partner who failed before entry is missing by design.
///
/// # Errors
/// If the outcomes are not of the same rows.
pub fn lone_rows_differ(outcome: &Outcome, partner: &Outcome) -> Result<bool> {
    check_length("an outcome", outcome.rows(), partner.rows())?;
    if outcome.entry.is_some() || partner.entry.is_some() || !partner.exit.contains(&0) {
        return Ok(false);
    }
    let rows: Vec<usize> = (0..outcome.rows()).filter(|&row| outcome.exit[row] > 0).collect();
    let alone: Vec<f64> = rows.iter().map(|&row| f64::from(partner.exit[row] == 0)).collect();
    Ok(Sample::new(outcome, &rows, None, Mark::Failure).trend(&alone).z.abs() > 3.0)
}
