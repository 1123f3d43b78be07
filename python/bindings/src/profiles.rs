//! The covariate values at which a regression is read.

use std::collections::HashMap;
use std::sync::Arc;

use cohazard::hazards::{self, ExposureColumns, HazardModel, Profile, ProfileTable, Surfaces};
use pyo3::prelude::*;

use crate::convert::{Codes, Vector};
use crate::data::{Labels, groups};
use crate::run::{run, to_python};
use crate::sources::{Any, Source};
use cohazard::data::Groups;
use cohazard::hazards::Averaged;

/// The attributes of `cohazard._models.parts.Exposure`.
#[derive(FromPyObject)]
struct Exposure<'py> {
    part: usize,
    axes: Vec<usize>,
    values: Vec<Vector<'py>>,
    strata: Option<Codes<'py>>,
    offset: Option<Vector<'py>>,
    /// For a path, the box of time of each row.
    boxes: Vec<Vec<(f64, f64)>>,
}

impl Exposure<'_> {
    fn path(&self) -> hazards::Exposure {
        let piece = |(row, during): (usize, &Vec<_>)| {
            let values = self.values.iter().map(|column| column.as_array()[row]).collect();
            let stratum = self.strata.as_ref().map_or(0, |all| all.as_array()[row] as usize);
            let offset = self.offset.as_ref().map_or(0.0, |all| all.as_array()[row]);
            hazards::Piece::new(stratum, values).offset(offset).during(during.clone())
        };
        hazards::Exposure::new(
            self.part,
            self.axes.clone(),
            self.boxes.iter().enumerate().map(piece).collect(),
        )
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Profiles {
    list: Vec<Profile>,
    table: Option<ProfileTable>,
}

impl Profiles {
    pub fn surfaces(&self, model: Arc<HazardModel>) -> cohazard::Result<Surfaces> {
        self.either(
            |table| Surfaces::of_table(Arc::clone(&model), table.clone()),
            |paths| Surfaces::new(Arc::clone(&model), paths.to_vec()),
        )
    }

    pub fn either<T>(
        &self,
        fixed: impl FnOnce(&ProfileTable) -> T,
        paths: impl FnOnce(&[Profile]) -> T,
    ) -> T {
        self.table.as_ref().map_or_else(|| paths(&self.list), fixed)
    }

    pub fn fixed(&self) -> cohazard::Result<ProfileTable> {
        self.table
            .clone()
            .ok_or_else(|| cohazard::Error::Invalid("a path cannot be used here".into()))
    }

    pub fn source(
        py: Python,
        given: &Bound<Self>,
        at: impl Fn(&Self) -> cohazard::Result<Any> + Sync,
    ) -> PyResult<Source> {
        let profiles = given.get();
        run(py, || at(profiles).map(Source::from))
    }
}

/// The rows of each setting, with their weights and, if they are the fit's given, their clusters.
#[derive(FromPyObject)]
pub struct Means<'py>(Vec<Bound<'py, Profiles>>, Option<Vector<'py>>, Option<Labels>);

type Owned = (Vec<ProfileTable>, Option<Vec<f64>>, Option<Groups>);

impl Means<'_> {
    pub fn owned(self) -> PyResult<Owned> {
        let settings = self
            .0
            .iter()
            .map(|rows| rows.get().fixed())
            .collect::<Result<_, _>>()
            .map_err(to_python)?;
        Ok((settings, self.1.map(|weights| weights.as_array().to_vec()), groups(self.2)))
    }
}

#[derive(FromPyObject)]
pub enum Read<'py> {
    Profiles(Bound<'py, Profiles>),
    Means(Means<'py>),
}

impl Read<'_> {
    /// For a model whose means are [`Averaged`], and which `at` reads at any profiles.
    pub fn source(
        self,
        py: Python,
        at: impl Fn(&Profiles) -> cohazard::Result<Any> + Sync,
    ) -> PyResult<Source> {
        let (settings, weights, cluster) = match self {
            Self::Profiles(profiles) => return Profiles::source(py, &profiles, at),
            Self::Means(means) => means.owned()?,
        };
        let at = |table| at(&Profiles { list: Vec::new(), table: Some(table) });
        run(py, || Ok(Any::Averaged(Averaged::new(&settings, weights, cluster, at)?.into()).into()))
    }
}

#[pymethods]
impl Profiles {
    #[staticmethod]
    fn paths(paths: Vec<Vec<Exposure>>) -> Self {
        let profile =
            |given: &Vec<Exposure>| Profile::new(given.iter().map(Exposure::path).collect());
        Self { list: paths.iter().map(profile).collect(), table: None }
    }

    #[staticmethod]
    fn table(py: Python, rows: usize, exposures: Vec<Exposure>) -> PyResult<Self> {
        // Parts with the same terms are given views of the same columns, which are copied once.
        let mut copies = HashMap::new();
        let mut copy = |column: &Vector| {
            let view = column.as_array();
            let key = (view.as_ptr() as usize, view.strides()[0]);
            Arc::clone(copies.entry(key).or_insert_with(|| Arc::new(view.to_vec())))
        };
        let columns = |given: &Exposure| {
            let mut columns = ExposureColumns::new(
                given.part,
                given.axes.clone(),
                given.values.iter().map(&mut copy).collect(),
            );
            if let Some(strata) = &given.strata {
                columns = columns.strata(strata.as_array().to_vec());
            }
            given.offset.iter().map(&mut copy).fold(columns, ExposureColumns::offset)
        };
        let exposures = exposures.iter().map(columns).collect();
        run(py, || Ok(Self { list: Vec::new(), table: Some(ProfileTable::new(rows, exposures)?) }))
    }

    /// The first of these profiles, and the first of the others.
    fn versus(&self, other: &Self) -> PyResult<Self> {
        if let (Some(first), Some(second)) = (&self.table, &other.table) {
            let both =
                ProfileTable::stack(&[first.clone(), second.clone()], &[0]).map_err(to_python)?;
            return Ok(Self { list: Vec::new(), table: Some(both) });
        }
        let first = |side: &Self| {
            side.table.as_ref().map_or(side.list.first().cloned(), |table| table.get(0))
        };
        Ok(Self { list: [self, other].into_iter().filter_map(first).collect(), table: None })
    }
}
