use ndarray::{ArrayBase, CowRepr, Ix1};
use rayon::prelude::*;

use crate::common::*;
use crate::error::{check_rows, check_size};

/// One number for each row, made from an owned array or from a view.
// Spelled out because ndarray's own alias, `CowArray`, is invariant in its lifetime.
pub type Column<'a> = ArrayBase<CowRepr<'a, f64>, Ix1, f64>;

/// Named columns of covariates, borrowed or owned. Models add their own baseline or intercepts.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Covariates<'a> {
    pub(crate) names: Vec<String>,
    pub(crate) columns: Vec<Column<'a>>,
    pub(crate) levels: Vec<Level<'a>>,
    /// The terms that a fit may leave out.
    pub(crate) droppable: Vec<String>,
}

/// The indicator of one level of a factor, which is kept as the factor's codes.
#[derive(Debug, Clone)]
pub(crate) struct Level<'a> {
    /// How many plain columns come before it.
    pub(crate) after: usize,
    pub(crate) name: String,
    pub(crate) codes: Codes<'a>,
    pub(crate) code: u32,
}

// Spelled out for the same reason as `Column`.
type Codes<'a> = ArrayBase<ndarray::ViewRepr<&'a u32>, Ix1, u32>;

/// A term's name, and its value in each row.
pub(crate) type Term<'t> = (&'t String, Box<dyn Fn(usize) -> f64 + Sync + 't>);

impl<'a> Covariates<'a> {
    /// No covariates.
    pub fn none() -> Self {
        Self::default()
    }

    /// The columns of a matrix, in any memory layout.
    ///
    /// # Errors
    /// If there is not one name for each column.
    pub fn new(names: &[&str], matrix: ArrayView2<'a, f64>) -> Result<Self> {
        check_length("the list of covariate names", matrix.ncols(), names.len())?;
        let column = |k| matrix.index_axis_move(Axis(1), k);
        Ok(names.iter().zip(0..).fold(Self::none(), |all, (name, k)| all.with(name, column(k))))
    }

    /// These covariates and one more.
    pub fn with(mut self, name: &str, column: impl Into<Column<'a>>) -> Self {
        self.names.push(name.to_owned());
        self.columns.push(column.into());
        self
    }

    /// These covariates and the indicator that a row's code is `code`.
    ///
    /// A Cox, competing or joint model fits the many levels of one factor from their shared
    /// `codes`, in far less time and memory than from columns.
    pub fn with_level(mut self, name: &str, codes: ArrayView1<'a, u32>, code: u32) -> Self {
        self.levels.push(Level { after: self.names.len(), name: name.to_owned(), codes, code });
        self
    }

    /// Lets a fit leave out these terms if they are constant or collinear, in place of failing. Its
    /// [`Summary`](crate::regression::Summary) then holds their [`Aliases`](super::Aliases).
    pub fn droppable(mut self, names: &[&str]) -> Self {
        self.droppable.extend(names.iter().map(|&name| name.to_owned()));
        self
    }

    /// The length of the first column, or zero.
    pub(crate) fn rows(&self) -> usize {
        let first_level = self.levels.first().map(|level| level.codes.len());
        self.columns.first().map(|column| column.len()).or(first_level).unwrap_or(0)
    }

    /// The columns and the levels, in the order in which they were added.
    pub(crate) fn terms(&self) -> Vec<Term<'_>> {
        let mut terms = Vec::<((usize, bool), Term)>::new();
        for Level { after, name, codes, code } in &self.levels {
            let indicator = move |row| f64::from(codes[row] == *code);
            terms.push(((*after, false), (name, Box::new(indicator))));
        }
        for (place, (name, column)) in self.names.iter().zip(&self.columns).enumerate() {
            terms.push(((place, true), (name, Box::new(move |row| column[row]))));
        }
        terms.sort_by_key(|term| term.0);
        terms.into_iter().map(|term| term.1).collect()
    }

    /// With each level as a plain column.
    pub(crate) fn dense(mut self) -> Result<Self> {
        let cells: usize = self.levels.iter().map(|level| level.codes.len()).sum();
        memory::require("the design", 8.0 * cells as f64)?;
        while let Some(Level { after, name, codes, code }) = self.levels.pop() {
            let after = after.min(self.names.len());
            self.names.insert(after, name);
            self.columns.insert(after, codes.mapv(|given| f64::from(given == code)).into());
        }
        Ok(self)
    }

    /// The same terms, borrowed from these, less those that are named.
    pub(crate) fn without(&self, dropped: &[String]) -> Covariates<'_> {
        let kept = |name: &String| !dropped.contains(name);
        let columns = self.names.iter().zip(&self.columns).filter(|(name, _)| kept(name));
        let mut rest = columns.fold(Covariates::none(), |all, (name, x)| all.with(name, x.view()));
        for level in self.levels.iter().filter(|level| kept(&level.name)) {
            let after = self.names.iter().take(level.after).filter(|name| kept(name)).count();
            rest.levels.push(Level { after, ..level.clone() });
        }
        rest
    }

    /// The terms in some rows, which may repeat.
    pub(crate) fn take(&self, rows: &[u32]) -> Covariates<'static> {
        let add = |all: Covariates<'static>, (name, value): Term| {
            all.with(name, Array1::from(tabulate(rows.len(), |k| value(rows[k] as usize))))
        };
        let droppable = self.droppable.clone();
        Covariates { droppable, ..self.terms().into_iter().fold(Covariates::none(), add) }
    }

    pub(crate) fn check_lengths(&self, rows: usize) -> Result<()> {
        let levels = self.levels.iter().map(|level| level.codes.len());
        let mut lengths = self.columns.iter().map(|column| column.len()).chain(levels);
        lengths.try_for_each(|length| check_length("a covariate", rows, length))
    }

    pub(crate) fn views(&self) -> Vec<ArrayView1<'_, f64>> {
        self.columns.iter().map(|column| column.view()).collect()
    }

    pub(crate) fn check(&self, rows: usize) -> Result<()> {
        require(self.levels.is_empty(), "this model takes a factor's levels as plain columns")?;
        let (terms, remedy) = (self.names.len() as f64, "use fewer terms or levels");
        check_size("the number of terms", terms, limits::TERMS, remedy)?;
        check_size("the design's size", terms * rows as f64, limits::TABLE_CELLS, remedy)?;
        let check = |(name, column): (&String, &Column)| {
            let what = format!("covariate '{name}'");
            check_length(&what, rows, column.len())?;
            // Squares of larger values would overflow.
            let valid = |value: &f64| value.abs() < 1e150;
            if column.fold(true, |all, value| all & valid(value)) {
                return Ok(());
            }
            check_rows(&what, "finite and below 1e150 in size", column.iter().map(valid))
        };
        let checks: Vec<_> = self.names.par_iter().zip(&self.columns).map(check).collect();
        checks.into_iter().collect()
    }
}

impl<'a> From<&'a Covariates<'_>> for Covariates<'a> {
    fn from(given: &'a Covariates) -> Self {
        Self { droppable: given.droppable.clone(), ..given.without(&[]) }
    }
}

pub(crate) fn check_weights(weights: Option<ArrayView1<f64>>, rows: usize) -> Result<()> {
    let Some(weights) = weights else { return Ok(()) };
    check_length("weights", rows, weights.len())?;
    let valid = weights.iter().map(|w| *w == 0.0 || (1e-100..1e100).contains(w));
    check_rows("weights", "zero, or between 1e-100 and 1e100", valid)
}
