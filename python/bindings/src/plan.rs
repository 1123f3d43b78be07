//! The parts of a joint or a pairwise model, to which Python gives their columns.

use cohazard::hazards::{self, Member};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::convert::{NewCodes, NewMask, records, texts};
use crate::data::{Causes, Labels, Outcome, Units};
use crate::hazards::HazardModel;
use crate::run::{run, to_python};
use crate::specification::{Options, Terms};

#[derive(FromPyObject)]
enum Failures<'py> {
    Plain(Bound<'py, Outcome>),
    Competing(Bound<'py, Causes>),
}

/// An outcome's name, its failures and its options.
#[derive(FromPyObject)]
struct Given<'py>(String, Failures<'py>, Options<'py>);

impl Given<'_> {
    fn member(&self) -> PyResult<Member<'_>> {
        let member = match &self.1 {
            Failures::Plain(outcome) => Member::new(&self.0, &outcome.get().0),
            Failures::Competing(causes) => Member::new(&self.0, causes.get().0.clone()),
        };
        Ok(member.options(self.2.with(&[])?))
    }
}

records! {
    Planned<'py> {
        name: String,
        whole: String,
        members: Vec<usize>,
        rows: Vec<NewCodes<'py>>,
        examples: NewCodes<'py>,
        events: NewMask<'py>,
        present: NewMask<'py>,
        absent: bool,
    }
}

#[pyclass(frozen, module = "cohazard._core")]
pub struct Plan(hazards::Plan);

#[pymethods]
impl Plan {
    #[staticmethod]
    fn joint(py: Python, members: Vec<Given>, sets: Vec<Vec<usize>>) -> PyResult<Self> {
        let members = members.iter().map(Given::member).collect::<PyResult<_>>()?;
        run(py, || hazards::Plan::joint(members, &sets).map(Self))
    }

    #[staticmethod]
    fn pairwise(
        py: Python,
        member: Given,
        types: Option<Labels>,
        names: Vec<String>,
        by_type: bool,
    ) -> PyResult<Self> {
        let member = member.member()?;
        run(py, || {
            let types = types.map(|types| types.0.named(&texts(&names))).transpose()?;
            hazards::Plan::pairwise(member, types, by_type).map(Self)
        })
    }

    fn parts<'py>(&self, py: Python<'py>) -> PyResult<Vec<Planned<'py>>> {
        let record = |(position, part): (usize, &hazards::PlannedPart)| {
            let [events, present] =
                run(py, || self.0.status(position))?.map(|flags| flags.into_pyarray(py));
            let (rows, examples) = (
                part.rows.iter().map(|side| side.to_pyarray(py)).collect(),
                part.examples().into_pyarray(py),
            );
            let (name, whole, members) =
                (part.name.clone(), part.whole.clone(), part.members.clone());
            Ok(Planned {
                name,
                whole,
                members,
                rows,
                examples,
                events,
                present,
                absent: part.absent,
            })
        };
        self.0.parts().iter().enumerate().map(record).collect()
    }

    fn units(&self) -> Vec<Units> {
        self.0.units().into_iter().cloned().map(Units).collect()
    }

    fn fit(&self, py: Python, parts: Vec<Terms>) -> PyResult<HazardModel> {
        let (covariates, varying) = (
            parts.iter().map(Terms::covariates).collect(),
            Vec::from_iter(parts.iter().flat_map(Terms::varying)),
        );
        run(py, || self.0.fit(covariates, &varying).map(HazardModel::from))
    }
}

#[pyfunction]
pub fn joint_parts(
    outcomes: usize,
    order: usize,
    pairs: Option<Vec<(usize, usize)>>,
) -> PyResult<Vec<Vec<usize>>> {
    hazards::joint_parts(outcomes, order, pairs.as_deref()).map_err(to_python)
}
