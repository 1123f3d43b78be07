//! One pass over the whole grid of failure times, holding two rows of it at a time.

use crate::data::{Lattice, count_through};
use crate::error::check_size;
use crate::runtime::Task;
use crate::{Result, limits};

/// A sum smaller than this is the rounding error of the survival values that it comes from.
pub(crate) const NOISE: f64 = 1e-13;

/// `next(i, previous, row)` writes row `i` of `F`. Row and column 0 come before any failure.
type Next = Box<dyn FnMut(usize, &[f64], &mut [f64])>;

/// A bivariate survival function `F`, produced row by row.
pub(crate) struct Stream {
    times: [Vec<f64>; 2],
    first_row: Vec<f64>,
    next: Next,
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

pub(crate) fn denoised(value: f64) -> f64 {
    if value.abs() < NOISE { 0.0 } else { value }
}

/// Refuses a pass over a grid with these sides.
pub(crate) fn check_grid(rows: usize, columns: usize) -> Result<()> {
    let remedy = "ask for earlier times, or round the times to a coarser unit";
    check_size(
        "the cells of the failure-time grid",
        rows as f64 * columns as f64,
        limits::PASS,
        remedy,
    )
}

impl Stream {
    pub(crate) fn new(
        times: [Vec<f64>; 2],
        first_row: Vec<f64>,
        next: impl FnMut(usize, &[f64], &mut [f64]) + 'static,
    ) -> Result<Self> {
        check_grid(times[0].len(), times[1].len())?;
        Ok(Self { times, first_row, next: Box::new(next) })
    }

    fn places(&self, lattice: &Lattice, axis: usize) -> Vec<usize> {
        lattice.axes[axis].iter().map(|&t| count_through(&self.times[axis], t)).collect()
    }

    /// Calls `visit(previous, row, copies)` on each row, where `copies` rows of the lattice fall
    /// on it. Row 0 is its own predecessor.
    fn run(
        mut self,
        lattice: &Lattice,
        mut visit: impl FnMut(&[f64], &[f64], usize),
    ) -> Result<()> {
        let mut copies = vec![0; self.times[0].len() + 1];
        self.places(lattice, 0).into_iter().for_each(|row| copies[row] += 1);
        let task = Task::begin(copies.len());
        let (mut previous, mut row) = (self.first_row.clone(), self.first_row);
        for (i, copies) in copies.into_iter().enumerate() {
            if i > 0 {
                std::mem::swap(&mut previous, &mut row);
                (self.next)(i, &previous, &mut row);
            }
            visit(&previous, &row, copies);
            task.advance()?;
        }
        Ok(())
    }

    pub(crate) fn survival(self, lattice: &Lattice) -> Result<Vec<f64>> {
        let (columns, mut values) = (self.places(lattice, 1), Vec::with_capacity(lattice.cells()));
        self.run(lattice, |_, row, copies| {
            (0..copies).for_each(|_| values.extend(columns.iter().map(|&j| row[j])));
        })?;
        Ok(values)
    }

    /// `measure` of the integrals from the origin to each point of the lattice.
    pub(crate) fn integrals<T>(
        self,
        lattice: &Lattice,
        measure: impl Fn(Integrals) -> T,
    ) -> Result<Vec<T>> {
        let (columns, mut values) = (self.places(lattice, 1), Vec::with_capacity(lattice.cells()));
        let margin = self.first_row.clone();
        let mut by_column = [(); 3].map(|()| vec![0.0; margin.len() - 1]);
        self.run(lattice, |previous, row, copies| {
            add_row(previous, row, &mut by_column);
            for _ in 0..copies {
                let (mut sums, mut done) = ([0.0; 3], 0);
                for &j in &columns {
                    for (sum, column) in sums.iter_mut().zip(&by_column) {
                        *sum += column[done..j].iter().sum::<f64>();
                    }
                    done = j;
                    let mass = denoised((row[j] - row[0]) - (margin[j] - margin[0]));
                    let [independent_mass, concordant, discordant] = sums.map(denoised);
                    values.push(measure(Integrals {
                        mass,
                        independent_mass,
                        concordant,
                        discordant,
                    }));
                }
            }
        })?;
        Ok(values)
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
