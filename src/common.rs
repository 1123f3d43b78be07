//! The tools that nearly every file of the crate uses. None of them knows of survival analysis.

pub(crate) use std::borrow::{Borrow, Cow};
pub(crate) use std::collections::HashMap;
pub(crate) use std::ops::Range;
pub(crate) use std::sync::{Arc, OnceLock};

pub(crate) use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, aview1, s};
pub(crate) use serde::{Deserialize, Serialize};

pub(crate) use crate::error::{check_length, require};
pub(crate) use crate::numeric::lanes::tabulate;
pub(crate) use crate::numeric::linalg;
pub(crate) use crate::runtime::{Task, Tasks, checkpoint};
pub(crate) use crate::setters::setters;
pub(crate) use crate::{Error, Result, limits, memory};
