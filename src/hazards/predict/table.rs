//! Many profiles with fixed covariates, column by column.

use rayon::prelude::*;

use super::profile::{Exposure, Piece, Profile, values_of};
use crate::common::*;
use crate::data::Groups;
use crate::hazards::solver::part::Part;
use crate::influence::Tracked;
use crate::numeric::lanes::{CHUNK, Panels, ZERO};

/// One part's terms for every profile of a [`ProfileTable`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ExposureColumns {
    part: usize,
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
    #[must_use]
    pub fn strata(self, strata: Vec<u32>) -> Self {
        Self { strata: Some(strata), ..self }
    }

    /// Each profile's offset, in place of zero.
    #[must_use]
    pub fn offset(self, offset: Arc<Vec<f64>>) -> Self {
        Self { offset: Some(offset), ..self }
    }

    pub(crate) fn stratum(&self, row: usize) -> u32 {
        self.strata.as_ref().map_or(0, |strata| strata[row])
    }

    pub(super) fn piece(&self, row: usize) -> Piece {
        let values = self.values.iter().map(|column| column[row]).collect();
        Piece::new(self.stratum(row) as usize, values)
            .offset(self.offset.as_ref().map_or(0.0, |offsets| offsets[row]))
    }

    /// The relative risks of some rows, under the coefficients at the head of `parameters`.
    pub(crate) fn risks<'a>(
        &self,
        part: &Part,
        rows: &[u32],
        parameters: &Tracked<'a>,
    ) -> Tracked<'a> {
        let mut design = Panels(vec![vec![ZERO; rows.len()]; part.design.panels.0.len()]);
        let mut runs: Vec<Vec<_>> = rows.chunks(CHUNK).map(|_| Vec::new()).collect();
        for panel in &mut design.0 {
            runs.iter_mut().zip(panel.chunks_mut(CHUNK)).for_each(|(run, chunk)| run.push(chunk));
        }
        runs.into_par_iter().zip(rows.par_chunks(CHUNK)).for_each(|(mut panels, rows)| {
            for (place, &row) in rows.iter().enumerate() {
                let values = part.design_row(&self.piece(row as usize));
                panels
                    .iter_mut()
                    .zip(values.as_chunks().0)
                    .for_each(|(panel, lane)| panel[place] = *lane);
            }
        });
        part.relative_risks(design, parameters)
    }
}

/// Profiles with fixed covariates. A whole cohort of them costs little more than a few.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ProfileTable {
    pub(super) rows: usize,
    pub(crate) exposures: Vec<ExposureColumns>,
    /// Profiles of one *kind* are in the same stratum in every part.
    pub(super) kinds: Groups,
    /// One profile of each kind.
    pub(super) examples: Vec<Profile>,
}

impl ProfileTable {
    /// `rows` profiles, with the exposures that [`Profile::new`] would take.
    pub fn new(rows: usize, mut exposures: Vec<ExposureColumns>) -> Result<Self> {
        require(
            rows > 0 && !exposures.is_empty(),
            "there must be at least one profile, each with an exposure",
        )?;
        exposures.sort_by_key(|exposure| exposure.axes.len());
        let (mut codes, mut firsts) = (vec![0; rows], vec![0]);
        for own in &exposures {
            for column in own.values.iter().chain(&own.offset) {
                check_length("a column of profiles", rows, column.len())?;
                require(
                    column.iter().all(|value| value.is_finite()),
                    "a profile's values must be finite",
                )?;
            }
            let Some(strata) = &own.strata else { continue };
            check_length("the profiles' strata", rows, strata.len())?;
            let (mut known, mut last) = (HashMap::new(), None);
            firsts.clear();
            for (row, (code, &stratum)) in codes.iter_mut().zip(strata).enumerate() {
                let key = (*code, stratum);
                let mut add = || {
                    firsts.push(row);
                    firsts.len() as u32 - 1
                };
                *code = match last {
                    Some((held, code)) if held == key => code,
                    _ => *known.entry(key).or_insert_with(&mut add),
                };
                last = Some((key, *code));
            }
        }
        // An example of each kind is kept, and copied when the table is read.
        let example: usize = exposures.iter().map(|own| 256 + 8 * own.values.len()).sum();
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
        require(
            tables.first().is_some_and(|first| rows.iter().all(|&row| row < first.rows)),
            "choose rows of some tables",
        )?;
        let shape = |table: &Self| {
            (
                table.rows,
                Vec::from_iter(table.exposures.iter().map(|each| (each.part, each.values.len()))),
            )
        };
        require(
            tables.iter().all(|table| shape(table) == shape(&tables[0])),
            "the settings must have the same rows and terms",
        )?;
        let exposure = |(k, first): (usize, &ExposureColumns)| {
            let all = || {
                tables
                    .iter()
                    .flat_map(|table| rows.iter().map(move |&row| (&table.exposures[k], row)))
            };
            let column =
                |j: usize| Arc::new(all().map(|(each, row)| each.values[j][row]).collect());
            let offsets =
                all().map(|(each, row)| each.offset.as_ref().map_or(0.0, |offsets| offsets[row]));
            ExposureColumns::new(
                first.part,
                first.axes.clone(),
                (0..first.values.len()).map(column).collect(),
            )
            .strata(all().map(|(each, row)| each.stratum(row)).collect())
            .offset(Arc::new(offsets.collect()))
        };
        Self::new(
            tables.len() * rows.len(),
            tables[0].exposures.iter().enumerate().map(exposure).collect(),
        )
    }

    #[doc(hidden)]
    pub fn profile(&self, row: usize) -> Profile {
        let exposure =
            |own: &ExposureColumns| Exposure::new(own.part, own.axes.clone(), vec![own.piece(row)]);
        Profile::new(self.exposures.iter().map(exposure).collect())
    }

    /// The table of one exposure, which has one axis.
    pub(crate) fn only(&self, exposure: usize) -> Result<Self> {
        let own = self.exposures.get(exposure).filter(|own| own.axes.len() == 1);
        let lacking = || crate::Error::Invalid("the table of profiles lacks an exposure".into());
        Self::new(
            self.rows,
            vec![ExposureColumns { axes: vec![0], ..own.ok_or_else(lacking)?.clone() }],
        )
    }

    /// One of each distinct profile among some rows, and for each of the rows its place among those.
    pub(crate) fn distinct(&self, rows: Range<usize>) -> (Vec<u32>, Vec<u32>) {
        let (mut known, mut firsts) = (HashMap::new(), Vec::new());
        let place = |row: usize| {
            let columns =
                self.exposures.iter().flat_map(|each| each.values.iter().chain(&each.offset));
            let key: Vec<u64> = columns.map(|column| column[row].to_bits()).collect();
            *known.entry((self.kinds.codes[row], key)).or_insert_with(|| {
                firsts.push(row as u32);
                firsts.len() as u32 - 1
            })
        };
        let places = rows.map(place).collect();
        (firsts, places)
    }
}
