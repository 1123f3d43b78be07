//! Many profiles with fixed covariates, column by column.

use rayon::prelude::*;

use super::nodes::refine;
use super::profile::{Exposure, Piece, Profile, values_of};
use crate::common::*;
use crate::data::Groups;
use crate::hazards::solver::Part;
use crate::influence::Tracked;
use crate::numeric::lanes::{CHUNK, Panels, ZERO};

/// One part's terms for every profile of a [`ProfileTable`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct ExposureColumns {
    pub(crate) part: usize,
    axes: Vec<usize>,
    pub(crate) values: Vec<Arc<Vec<f64>>>,
    pub(crate) strata: Option<Vec<u32>>,
    offset: Option<Arc<Vec<f64>>>,
}

impl ExposureColumns {
    /// `part` and `axes` are as in [`Exposure::new`], and `values` holds a column for each term.
    /// Parts may share columns.
    pub fn new(part: usize, axes: Vec<usize>, values: Vec<Arc<Vec<f64>>>) -> Self {
        Self { part, axes, values, strata: None, offset: None }
    }

    /// One profile on one axis, from `values` that name at least the part's `terms`.
    pub(crate) fn of_values(part: usize, terms: &[String], values: &[(&str, f64)]) -> Result<Self> {
        let columns = values_of(terms, values)?.into_iter().map(|value| Arc::new(vec![value]));
        Ok(Self::new(part, vec![0], columns.collect()))
    }

    /// Each profile's stratum, in place of the first.
    pub fn strata(self, strata: Vec<u32>) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// Each profile's offset, in place of zero.
    pub fn offset(self, offset: Arc<Vec<f64>>) -> Self {
        Self { offset: Some(offset), ..self }
    }

    pub(crate) fn stratum(&self, row: usize) -> u32 {
        self.strata.as_ref().map_or(0, |strata| strata[row])
    }

    fn offset_of(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offsets| offsets[row])
    }

    /// The columns of the terms, and then any offset.
    fn columns(&self) -> impl Iterator<Item = &Arc<Vec<f64>>> {
        self.values.iter().chain(&self.offset)
    }

    pub(super) fn piece(&self, row: usize) -> Piece {
        let values = self.values.iter().map(|column| column[row]).collect();
        Piece::new(self.stratum(row) as usize, values).offset(self.offset_of(row))
    }

    /// The relative risks of some rows, under the coefficients at the head of `beta`.
    pub(crate) fn risks<'a>(&self, part: &Part, rows: &[u32], beta: &Tracked<'a>) -> Tracked<'a> {
        let mut design = Panels(vec![vec![ZERO; rows.len()]; part.design.panels.0.len()]);
        let mut runs: Vec<Vec<_>> = rows.chunks(CHUNK).map(|_| Vec::new()).collect();
        for panel in &mut design.0 {
            runs.iter_mut().zip(panel.chunks_mut(CHUNK)).for_each(|(run, chunk)| run.push(chunk));
        }
        runs.into_par_iter().zip(rows.par_chunks(CHUNK)).for_each(|(mut panels, rows)| {
            for (place, &row) in rows.iter().enumerate() {
                let values = part.design_row(&self.piece(row as usize));
                let lanes = panels.iter_mut().zip(values.as_chunks().0);
                lanes.for_each(|(panel, lane)| panel[place] = *lane);
            }
        });
        part.relative_risks(design, beta)
    }
}

/// Profiles with fixed covariates. A whole cohort of them costs little more than a few.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ProfileTable {
    pub(super) rows: usize,
    pub(crate) exposures: Vec<ExposureColumns>,
    /// Profiles of one *kind* are in the same stratum in every part.
    pub(crate) kinds: Groups,
    /// One profile of each kind.
    pub(crate) examples: Vec<Profile>,
}

impl ProfileTable {
    /// `rows` profiles, with the exposures that [`Profile::new`] would take.
    ///
    /// # Errors
    /// If there is no row or no exposure, or a column is not of `rows` finite values.
    pub fn new(rows: usize, mut exposures: Vec<ExposureColumns>) -> Result<Self> {
        let message = "there must be at least one profile, each with an exposure";
        require(rows > 0 && !exposures.is_empty(), message)?;
        exposures.sort_by_key(|exposure| exposure.axes.len());
        let (mut codes, mut firsts) = (vec![0; rows], vec![0]);
        for exposure in &exposures {
            for column in exposure.columns() {
                check_length("a column of profiles", rows, column.len())?;
                require(column.iter().all(|x| x.is_finite()), "a profile's values must be finite")?;
            }
            let Some(strata) = &exposure.strata else { continue };
            check_length("the profiles' strata", rows, strata.len())?;
            firsts = refine(&mut codes, |row| strata[row]).iter().map(|kind| kind.0).collect();
        }
        // An example of each kind is kept, and copied when the table is read.
        let example: usize = exposures.iter().map(|each| 256 + 8 * each.values.len()).sum();
        memory::require("the profiles", (8 * rows + 3 * example * firsts.len()) as f64)?;
        let kinds = Groups::from_codes((&codes).into(), firsts.len())?;
        let mut table = Self { rows, exposures, kinds, examples: Vec::new() };
        table.examples = firsts.into_iter().map(|row| table.profile(row)).collect();
        Ok(table)
    }

    /// The number of profiles.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// One of the profiles, or `None` past the last.
    pub fn get(&self, row: usize) -> Option<Profile> {
        (row < self.rows).then(|| self.profile(row))
    }

    /// The same rows of each of some tables, one table after another.
    ///
    /// # Errors
    /// If there is no table, the tables differ in their rows or terms, or a row is past their end.
    pub fn stack(tables: &[Self], rows: &[usize]) -> Result<Self> {
        let known = tables.first().is_some_and(|first| rows.iter().all(|&row| row < first.rows));
        require(known, "choose rows of some tables")?;
        let terms = |each: &ExposureColumns| (each.part, each.values.len());
        let shape = |table: &Self| (table.rows, Vec::from_iter(table.exposures.iter().map(terms)));
        let alike = tables.iter().all(|table| shape(table) == shape(&tables[0]));
        require(alike, "the settings must have the same rows and terms")?;
        let exposure = |(k, first): (usize, &ExposureColumns)| {
            let sources = || tables.iter().map(|table| &table.exposures[k]);
            let all = || sources().flat_map(|each| rows.iter().map(move |&row| (each, row)));
            let column = |j: usize| all().map(|(each, row)| each.values[j][row]).collect();
            let values = (0..first.values.len()).map(column).map(Arc::new).collect();
            ExposureColumns::new(first.part, first.axes.clone(), values)
                .strata(all().map(|(each, row)| each.stratum(row)).collect())
                .offset(Arc::new(all().map(|(each, row)| each.offset_of(row)).collect()))
        };
        let exposures = tables[0].exposures.iter().enumerate().map(exposure).collect();
        Self::new(tables.len() * rows.len(), exposures)
    }

    #[doc(hidden)]
    pub fn profile(&self, row: usize) -> Profile {
        let path = |each: &ExposureColumns| {
            Exposure::new(each.part, each.axes.clone(), vec![each.piece(row)])
        };
        Profile::new(self.exposures.iter().map(path).collect())
    }

    /// The table of one exposure, which has one axis.
    pub(crate) fn only(&self, exposure: usize) -> Result<Self> {
        let lacking = || Error::Invalid("the table of profiles lacks an exposure".into());
        let found = self.exposures.get(exposure).filter(|each| each.axes.len() == 1);
        let columns = found.ok_or_else(lacking)?.clone();
        Self::new(self.rows, vec![ExposureColumns { axes: vec![0], ..columns }])
    }

    /// One of each distinct profile among some rows, and for each of the rows its place among those.
    pub(crate) fn distinct(&self, rows: Range<usize>) -> (Vec<u32>, Vec<u32>) {
        let (mut known, mut firsts) = (HashMap::new(), Vec::new());
        let mut columns = Vec::from_iter(self.exposures.iter().flat_map(ExposureColumns::columns));
        columns.sort_by_key(|column| Arc::as_ptr(column));
        columns.dedup_by_key(|column| Arc::as_ptr(column));
        let place = |row: usize| {
            let key: Vec<u64> = columns.iter().map(|column| column[row].to_bits()).collect();
            *known.entry((self.kinds.codes[row], key)).or_insert_with(|| {
                firsts.push(row as u32);
                firsts.len() as u32 - 1
            })
        };
        let places = rows.map(place).collect();
        (firsts, places)
    }
}
