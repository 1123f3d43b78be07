//! Whether rows that were given no subjects are the pieces of longer follow-ups.
//!
//! A piece starts where another stops. On coarse times so do unrelated rows, so each sign is set
//! against what chance would give.

use crate::common::*;
use crate::data::{Groups, Outcome, check_groups};

/// About how many rows of whole clusters are looked at.
const SAMPLE: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    Start,
    Stop,
    Failure,
}

fn exceeds(found: usize, chance: usize) -> bool {
    found as f64 - chance as f64 > 4.0 * ((found + chance) as f64).sqrt()
}

/// Whether as many rows of a cluster start at a time as stop then, more often than with the stops
/// of another cluster.
fn cut_within(outcome: &Outcome, cluster: &Groups) -> bool {
    let step = outcome.rows().div_ceil(SAMPLE) as u32;
    let count = (cluster.count() as u32).div_ceil(step);
    let chosen = |&row: &usize| cluster.codes[row].is_multiple_of(step) && outcome.exit[row] > 0;
    let rows: Vec<usize> = (0..outcome.rows()).filter(chosen).collect();
    let balanced = |shift: u32| {
        let mut marks = Vec::new();
        for &row in &rows {
            let (code, span) = (cluster.codes[row] / step, outcome.span(row));
            let stop = if outcome.event[row] { Mark::Failure } else { Mark::Stop };
            marks.extend([
                ((code + shift) % count, span.start, Mark::Start),
                (code, span.end, stop),
            ]);
        }
        marks.sort_unstable();
        let tied = marks.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        let matched = |tied: &[(u32, u32, Mark)]| {
            let count = |kind| tied.iter().filter(|mark| mark.2 == kind).count();
            let [starts, stops] = [Mark::Start, Mark::Stop].map(count);
            starts * usize::from(starts == stops || 2 * starts == tied.len())
        };
        tied.map(matched).sum::<usize>()
    };
    let late = rows.iter().filter(|&&row| outcome.span(row).start > 0).count();
    let found = balanced(0);
    (10 * found >= 9 * late && late >= 5) || exceeds(found, balanced(1))
}

/// Whether rows start where the row above them stops, more often than where the one below does, or
/// the reverse.
fn cut_in_order(outcome: &Outcome, entry: &[u32], late: usize) -> bool {
    let joins = |entry: &[u32], exit: &[u32]| {
        entry.iter().zip(exit).filter(|(entry, exit)| entry == exit && **entry > 0).count()
    };
    let (above, below) = (joins(&entry[1..], &outcome.exit), joins(entry, &outcome.exit[1..]));
    exceeds(above.max(below), above.min(below)) && 20 * above.abs_diff(below) > late
}

/// Whether as many rows start at a time as stop then, far more often than a failure meets a start.
fn cut_anywhere(outcome: &Outcome, late: usize) -> bool {
    let counts = outcome.traffic(0..outcome.rows());
    let total = |term: fn(&[u32; 3]) -> u32| f64::from(counts[1..].iter().map(term).sum::<u32>());
    let balanced = total(|n| n[0] * u32::from(n[0] == n[1])) / late as f64;
    let chance = total(|n| n[2] * u32::from(n[0] > 0)) / total(|n| n[2]).max(1.0);
    balanced > (0.2 + 2.0 * chance).min(0.5) + 2.0 / (late as f64).sqrt()
}

/// Whether the rows look like start-stop rows, of which several belong to one subject.
///
/// A `cluster` that holds whole subjects makes the answer surer.
///
/// # Errors
/// If `cluster` is not by row of `outcome`.
pub fn rows_look_cut(outcome: &Outcome, cluster: Option<&Groups>) -> Result<bool> {
    check_groups("cluster", outcome.rows(), cluster)?;
    let Some(entry) = &outcome.entry else { return Ok(false) };
    let late = entry.iter().filter(|&&start| start > 0).count();
    let within = || cluster.is_some_and(|cluster| cut_within(outcome, cluster));
    Ok(late > 0 && (cut_in_order(outcome, entry, late) || within() || cut_anywhere(outcome, late)))
}
