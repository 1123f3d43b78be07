//! Codes for a column of text with many different values, such as ids.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::convert::records;
use crate::run::run;

records! {
    TextCodes<'py> { codes: Bound<'py, PyArray1<u32>>, rows: Bound<'py, PyArray1<u32>>, tidy: bool }
}

/// Each value's number in sorted order, a row for each number, and whether no value is one of the
/// `marks` or has a space at an end.
#[pyfunction]
pub fn text_codes<'py>(values: Bound<'py, PyList>, marks: Vec<String>) -> PyResult<TextCodes<'py>> {
    let py = values.py();
    let strings = values
        .iter()
        .map(|value| Ok(value.cast_into::<PyString>()?))
        .collect::<PyResult<Vec<_>>>()?;
    let text = strings.iter().map(|value| value.to_str()).collect::<PyResult<Vec<_>>>()?;
    let (codes, rows, tidy) = run(py, || {
        let groups = cohazard::data::Groups::of_text(&text);
        let mut rows = vec![0; groups.count()];
        groups.codes().iter().zip(0..).for_each(|(&code, row)| rows[code as usize] = row);
        let blank = |c: char| c.is_whitespace() || c.is_control();
        let longest = marks.iter().map(String::len).max().unwrap_or(0);
        let marked = |value: &str| value.len() <= longest && marks.iter().any(|mark| mark == value);
        let tidy = !text
            .iter()
            .any(|value| value.starts_with(blank) || value.ends_with(blank) || marked(value));
        Ok((groups.codes().to_vec(), rows, tidy))
    })?;
    Ok(TextCodes { codes: codes.into_pyarray(py), rows: rows.into_pyarray(py), tidy })
}
