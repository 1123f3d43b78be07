//! Many profiles with fixed covariates, column by column.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::profile::{Exposure, Piece, Profile};
use crate::data::Groups;
use crate::error::{check_length, require};
use crate::hazards::HazardModel;
use crate::{Result, memory};

/// One part's terms for every profile of a [`ProfileTable`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ExposureColumns {
    part: usize,
    axes: Vec<usize>,
    values: Vec<Arc<Vec<f64>>>,
    strata: Option<Vec<u32>>,
    offset: Option<Arc<Vec<f64>>>,
}

impl ExposureColumns {
    /// `part` and `axes` are as in [`Exposure::new`], and `values` holds a column for each term.
    /// Parts may share columns.
    pub fn new(part: usize, axes: Vec<usize>, values: Vec<Arc<Vec<f64>>>) -> Self {
        Self { part, axes, values, strata: None, offset: None }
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

    fn stratum(&self, row: usize) -> u32 {
        self.strata.as_ref().map_or(0, |strata| strata[row])
    }

    pub(super) fn piece(&self, row: usize) -> Piece {
        let values = self.values.iter().map(|column| column[row]).collect();
        Piece::new(self.stratum(row) as usize, values)
            .offset(self.offset.as_ref().map_or(0.0, |own| own[row]))
    }
}

/// Profiles with fixed covariates. A whole cohort of them costs little more than a few.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ProfileTable {
    pub(super) rows: usize,
    pub(super) exposures: Vec<ExposureColumns>,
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

    /// One of the profiles. It panics past the last.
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

    /// For each profile, the number of the first that has all the same values.
    pub(super) fn duplicates(&self) -> Vec<u32> {
        let mut known = HashMap::new();
        let first = |row: usize| {
            let columns =
                self.exposures.iter().flat_map(|own| own.values.iter().chain(&own.offset));
            let key: Vec<u64> = columns.map(|column| column[row].to_bits()).collect();
            *known.entry((self.kinds.codes[row], key)).or_insert(row as u32)
        };
        (0..self.rows).map(first).collect()
    }

    /// The number of rows at risk at each point, kind by kind.
    pub(super) fn at_risk(
        &self,
        model: &HazardModel,
        at: ndarray::ArrayView2<f64>,
    ) -> Result<Vec<usize>> {
        model.at_risk(&self.examples, at)
    }
}
