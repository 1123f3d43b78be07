//! The covariate values at which a hazard model is read.

use std::collections::HashMap;
use std::sync::Arc;

use cohazard::hazards::{self, ExposureColumns, HazardModel, Profile, ProfileTable, Surfaces};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::convert::Vector;
use crate::run::{raise, run};

/// The attributes of `cohazard._hazards.subjects.Exposure`.
#[derive(FromPyObject)]
struct Exposure<'py> {
    part: usize,
    axes: Vec<usize>,
    values: Vec<Vector<'py>>,
    strata: Option<PyReadonlyArray1<'py, u32>>,
    offset: Option<Vector<'py>>,
    /// For a path, the box of time of each row.
    boxes: Vec<Vec<(f64, f64)>>,
}

impl Exposure<'_> {
    fn path(&self) -> hazards::Exposure {
        let piece = |(row, during): (usize, &Vec<_>)| {
            let values = self.values.iter().map(|column| column.as_array()[row]).collect();
            let stratum = self.strata.as_ref().map_or(0, |own| own.as_array()[row] as usize);
            let offset = self.offset.as_ref().map_or(0.0, |own| own.as_array()[row]);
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
        match &self.table {
            Some(table) => Surfaces::of_table(model, table.clone()),
            None => Surfaces::new(model, self.list.clone()),
        }
    }

    pub fn fixed(&self) -> PyResult<ProfileTable> {
        self.table.clone().ok_or_else(|| raise("InputError", "a path cannot be used here".into()))
    }
}

#[pymethods]
impl Profiles {
    #[staticmethod]
    fn paths(paths: Vec<Vec<Exposure>>) -> Self {
        let profile = |own: &Vec<Exposure>| Profile::new(own.iter().map(Exposure::path).collect());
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
        let columns = |own: &Exposure| {
            let mut columns = ExposureColumns::new(
                own.part,
                own.axes.clone(),
                own.values.iter().map(&mut copy).collect(),
            );
            if let Some(strata) = &own.strata {
                columns = columns.strata(strata.as_array().to_vec());
            }
            own.offset.iter().map(&mut copy).fold(columns, ExposureColumns::offset)
        };
        let exposures = exposures.iter().map(columns).collect();
        run(py, || Ok(Self { list: Vec::new(), table: Some(ProfileTable::new(rows, exposures)?) }))
    }

    /// The first of these profiles, and the first of the others.
    fn versus(&self, other: &Self) -> Self {
        let first = |own: &Self| {
            own.table.as_ref().map(|table| table.profile(0)).or(own.list.first().cloned())
        };
        Self { list: [self, other].into_iter().filter_map(first).collect(), table: None }
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Profiles>()
}
