//! One pass over the whole grid of failure times, holding two rows of it at a time.
//!
//! A large grid is cut into strips of columns. Each needs only the last column of the one before, so
//! all can work at once, each a band of rows behind its neighbour.

use crate::common::*;
use crate::data::{Lattice, count_through};
use crate::error::check_size;
use crate::numeric::{NOISE, denoised};

/// The cells of a strip, and the rows of a band.
const STRIP: usize = if cfg!(test) { 2000 } else { 50_000_000 };
const BAND: usize = 128;

/// `next(i, previous, row)` fills row `i` of a strip, whose column before the first is given.
pub(crate) type Next = Box<dyn FnMut(usize, &[f64], &mut [f64]) + Send>;

/// A bivariate survival function `F`, produced row by row. Row and column 0 come before any failure.
pub(crate) struct Stream<'s> {
    times: [Vec<f64>; 2],
    /// Column 0 and row 0.
    margins: [Vec<f64>; 2],
    /// Starts the strip of the columns that follow those in a range.
    strip: Box<dyn Fn(Range<usize>) -> Next + Sync + 's>,
}

/// The double integrals in (14) and (15) of Prentice and Zhao.
#[derive(Clone, Copy, Default)]
pub(crate) struct Integrals {
    /// `Σ F(Δ, Δ)`.
    pub(crate) mass: f64,
    /// `Σ F(Δ, −) F(−, Δ) / F(−, −)`.
    pub(crate) independent_mass: f64,
    /// `Σ F(−, −) F(Δ, Δ)`.
    pub(crate) concordant: f64,
    /// `Σ F(Δ, −) F(−, Δ)`.
    pub(crate) discordant: f64,
}

impl Integrals {
    /// From the four sums, in the order of the fields.
    pub(crate) fn new(sums: [f64; 4]) -> Self {
        let [mass, independent_mass, concordant, discordant] = sums.map(denoised);
        Self { mass, independent_mass, concordant, discordant }
    }
}

/// Refuses a pass over a grid with these sides.
pub(crate) fn check_grid(rows: usize, columns: usize) -> Result<()> {
    let (cells, remedy) = (rows as f64 * columns as f64, "ask for earlier times, or fewer");
    check_size("the cells of the failure-time grid", cells, limits::PASS, remedy)
}

/// On each axis, how many of the failure `times` each time of the lattice has reached.
pub(super) fn places(times: &[Vec<f64>; 2], lattice: &Lattice) -> [Vec<usize>; 2] {
    [0, 1].map(|k| lattice.axes[k].iter().map(|&t| count_through(&times[k], t)).collect())
}

struct Strip {
    next: Next,
    previous: Vec<f64>,
    row: Vec<f64>,
    /// The lattice's columns in it, counted from its own first.
    columns: Vec<usize>,
    /// The last three integrals so far, unless they are not wanted.
    by_column: Option<[Vec<f64>; 3]>,
    /// For each row of the lattice: `F` at those columns; the integrals up to each, and over all.
    values: Vec<f64>,
    sums: Vec<[f64; 3]>,
}

impl Strip {
    /// Makes some rows from their first values, and gives their last. `copies` rows of the lattice
    /// fall on each. Row 0 is its own predecessor.
    fn advance(&mut self, rows: Range<usize>, mut edge: Vec<f64>, copies: &[usize]) -> Vec<f64> {
        for (i, edge) in rows.zip(&mut edge) {
            if i > 0 {
                std::mem::swap(&mut self.previous, &mut self.row);
                self.row[0] = *edge;
                (self.next)(i, &self.previous, &mut self.row);
                self.by_column.iter_mut().for_each(|sums| add_row(&self.previous, &self.row, sums));
            }
            *edge = self.row[self.row.len() - 1];
            for _ in 0..copies[i] {
                self.values.extend(self.columns.iter().map(|&j| self.row[j]));
                let Some(by_column) = &self.by_column else { continue };
                let (mut sums, mut done) = ([0.0; 3], 0);
                for j in self.columns.iter().copied().chain([self.row.len() - 1]) {
                    (0..3).for_each(|k| sums[k] += by_column[k][done..j].iter().sum::<f64>());
                    self.sums.push(sums);
                    done = j;
                }
            }
        }
        edge
    }
}

impl<'s> Stream<'s> {
    pub(crate) fn new(
        times: [Vec<f64>; 2],
        margins: [Vec<f64>; 2],
        strip: impl Fn(Range<usize>) -> Next + Sync + 's,
    ) -> Self {
        Self { times, margins, strip: Box::new(strip) }
    }

    fn run(&self, lattice: &Lattice, integrate: bool) -> Result<Vec<Strip>> {
        let [rows, columns] = self.times.each_ref().map(Vec::len);
        let [down, places] = places(&self.times, lattice);
        check_grid(rows, columns)?;
        let mut copies = vec![0; rows + 1];
        down.into_iter().for_each(|row| copies[row] += 1);
        let count = (rows * columns / STRIP).min(columns / 16).clamp(1, 24);
        let start = |k: usize| {
            let span = k * columns / count..(k + 1) * columns / count;
            let inside = places.iter().filter(|&&j| (j > span.start || k == 0) && j <= span.end);
            let row = self.margins[1][span.start..=span.end].to_vec();
            Strip {
                columns: inside.map(|j| j - span.start).collect(),
                by_column: integrate.then(|| [(); 3].map(|()| vec![0.0; span.len()])),
                next: (self.strip)(span),
                previous: row.clone(),
                row,
                values: Vec::new(),
                sums: Vec::new(),
            }
        };
        let mut strips = (0..count).in_parallel(|k| Ok(start(k)))?;
        let (bands, mut edges) = ((rows + 1).div_ceil(BAND), vec![Vec::new(); count]);
        let band = |k: usize| (k * BAND).min(rows + 1)..((k + 1) * BAND).min(rows + 1);
        let task = Task::begin(bands + count - 1);
        for step in 0..bands + count - 1 {
            edges.rotate_right(1);
            edges[0] = self.margins[0][band(step)].to_vec();
            let work = strips.iter_mut().zip(edges).enumerate();
            edges = work.in_parallel(|(k, (strip, edge))| {
                Ok(strip.advance(band(step.saturating_sub(k)), edge, &copies))
            })?;
            task.advance()?;
        }
        Ok(strips)
    }

    pub(crate) fn survival(&self, lattice: &Lattice) -> Result<Vec<f64>> {
        let (strips, mut values) = (self.run(lattice, false)?, Vec::with_capacity(lattice.cells()));
        for row in 0..lattice.axes[0].len() {
            for Strip { values: all, columns, .. } in &strips {
                values.extend(&all[row * columns.len()..][..columns.len()]);
            }
        }
        Ok(values)
    }

    /// The integrals from the origin to each point of the lattice.
    pub(crate) fn integrals(&self, lattice: &Lattice) -> Result<Vec<Integrals>> {
        let (strips, mut all) = (self.run(lattice, true)?, Vec::with_capacity(lattice.cells()));
        let ([first, second], [rows, columns]) = (&self.margins, places(&self.times, lattice));
        for (row, i) in rows.into_iter().enumerate() {
            let (mut before, mut columns) = ([0.0; 3], columns.iter());
            for strip in &strips {
                let count = strip.columns.len();
                let values = &strip.values[row * count..][..count];
                let sums = &strip.sums[row * (count + 1)..];
                for ((value, sum), &j) in values.iter().zip(sums).zip(columns.by_ref()) {
                    let mass = (value - first[i]) - (second[j] - second[0]);
                    let [a, b, c] = [0, 1, 2].map(|k| before[k] + sum[k]);
                    all.push(Integrals::new([mass, a, b, c]));
                }
                crate::numeric::lanes::add(&mut before, sums[count]);
            }
        }
        Ok(all)
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_row(previous: &[f64], row: &[f64], sums: &mut [Vec<f64>; 3]) {
    let columns = row.len() - 1;
    let [independent, concordant, discordant] = sums.each_mut().map(|sum| &mut sum[..columns]);
    let (before, above) = (&previous[..columns], &previous[1..=columns]);
    let (left, here) = (&row[..columns], &row[1..=columns]);
    for j in 0..columns {
        let (first, second) = (before[j] - left[j], before[j] - above[j]);
        let product = first * second;
        independent[j] += if before[j].abs() < NOISE { 0.0 } else { product / before[j] };
        concordant[j] += before[j] * (first - (above[j] - here[j]));
        discordant[j] += product;
    }
}
