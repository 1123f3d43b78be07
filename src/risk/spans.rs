//! Rows with delayed entry on the line, in constant time each and without a subtraction.
//!
//! The points are divided into blocks. A row that crosses a boundary covers the end of one block,
//! the start of another, and the whole blocks between. Those in turn are the end of one half and
//! the start of the other, at the level of a binary division that parts the first from the last.

use crate::common::*;
use crate::numeric::lanes::{add, add_all};

const BLOCK: usize = 128;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Spans {
    /// A row, with the first and the last point at which it is at risk.
    rows: Vec<[u32; 3]>,
}

/// Running sums within each run of `size`. `forwards` gives the direction in even and in odd runs.
fn cumulate<const N: usize>(values: &mut [[f64; N]], size: usize, forwards: [bool; 2]) {
    for (run, values) in values.chunks_mut(size).enumerate() {
        let mut sum = [0.0; N];
        let step = |value: &mut [f64; N]| {
            add(&mut sum, *value);
            *value = sum;
        };
        match forwards[run % 2] {
            true => values.iter_mut().for_each(step),
            false => values.iter_mut().rev().for_each(step),
        }
    }
}

/// Sums over runs of whole blocks: one table of the blocks for each level of their division.
struct Blocks<const N: usize> {
    count: usize,
    tables: Vec<[f64; N]>,
}

impl<const N: usize> Blocks<N> {
    fn new(points: usize) -> Self {
        let count = points.div_ceil(BLOCK);
        Self { count, tables: vec![[0.0; N]; count * (count.ilog2() as usize + 1)] }
    }

    /// Visits the entries for the blocks strictly between those of two points.
    #[inline(always)]
    fn between(&mut self, first: usize, last: usize, mut visit: impl FnMut(&mut [f64; N])) {
        let (from, to) = (first / BLOCK + 1, last / BLOCK - 1);
        if from < to {
            let table = (from ^ to).ilog2() as usize * self.count;
            visit(&mut self.tables[table + from]);
            visit(&mut self.tables[table + to]);
        } else if from == to {
            visit(&mut self.tables[from]);
        }
    }

    /// Runs each half's sums towards the middle of its division, or away from it.
    fn cumulate(&mut self, inwards: bool) {
        for (level, table) in self.tables.chunks_mut(self.count).enumerate() {
            cumulate(table, 1 << level, [inwards, !inwards]);
        }
    }

    /// Turns the values filed under each row's last point, in `sums`, under its first, and under
    /// the blocks between, into the sum at each point.
    fn spread(mut self, mut entering: Vec<[f64; N]>, sums: &mut [[f64; N]]) {
        self.cumulate(true);
        for (entry, sum) in self.tables.iter().enumerate() {
            add(&mut entering[entry % self.count * BLOCK], *sum);
        }
        cumulate(&mut entering, BLOCK, [true; 2]);
        cumulate(sums, BLOCK, [false; 2]);
        add_all(sums, &entering);
    }

    /// The sums of the points' values over blocks, and for each point its sums to the end of its
    /// block and from the start.
    fn summing(mut to_end: Vec<[f64; N]>) -> (Self, [Vec<[f64; N]>; 2]) {
        let (mut from_start, mut blocks) = (to_end.clone(), Self::new(to_end.len()));
        cumulate(&mut to_end, BLOCK, [false; 2]);
        cumulate(&mut from_start, BLOCK, [true; 2]);
        for (entry, sum) in blocks.tables.iter_mut().enumerate() {
            *sum = to_end[entry % blocks.count * BLOCK];
        }
        blocks.cumulate(false);
        (blocks, [to_end, from_start])
    }
}

impl Spans {
    /// Takes a row that is at risk from the point `first` to the point `last`, if it can.
    pub(super) fn take(&mut self, row: u32, first: u32, last: u32) -> bool {
        let crosses = first as usize / BLOCK < last as usize / BLOCK;
        self.rows.extend(crosses.then_some([row, first, last]));
        crosses
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// Sets `sums`, which start at zero, to the sum of `value(row)` over the rows at risk.
    pub(super) fn gather<const N: usize>(
        &self,
        sums: &mut [[f64; N]],
        value: impl Fn(usize) -> Option<[f64; N]>,
    ) {
        if self.rows.is_empty() {
            return;
        }
        let (mut entering, mut blocks) = (vec![[0.0; N]; sums.len()], Blocks::new(sums.len()));
        for &[row, first, last] in &self.rows {
            let (row, first, last) = (row as usize, first as usize, last as usize);
            let Some(value) = value(row) else { continue };
            add(&mut entering[first], value);
            add(&mut sums[last], value);
            blocks.between(first, last, |sum| add(sum, value));
        }
        blocks.spread(entering, sums);
    }

    /// Passes each wanted row its sum of `value(point)` over the points at which it is at risk.
    pub(super) fn scatter<const N: usize>(
        &self,
        points: usize,
        value: impl Fn(usize) -> [f64; N],
        wanted: impl Fn(usize) -> bool,
        mut receive: impl FnMut(usize, [f64; N]),
    ) {
        if self.rows.is_empty() {
            return;
        }
        let (mut blocks, [to_end, from_start]) = Blocks::summing((0..points).map(value).collect());
        for &[row, first, last] in &self.rows {
            let (row, first, last) = (row as usize, first as usize, last as usize);
            if wanted(row) {
                let mut sum = to_end[first];
                add(&mut sum, from_start[last]);
                blocks.between(first, last, |whole| add(&mut sum, *whole));
                receive(row, sum);
            }
        }
    }
}
