//! Multivariate failure time analysis for million-row cohorts.
//!
//! Estimators take `ndarray` views, check them, and return typed results or one [`Error`]. They
//! run on the current rayon pool and give the same bits on any number of threads, on processors of
//! one kind.
//!
//! ```
//! use cohazard::data::{Covariates, grid};
//! use cohazard::hazards::JointCox;
//! use cohazard::ndarray::aview1;
//! use cohazard::simulate::ClaytonOakes;
//! use cohazard::surface::Quantity;
//!
//! let design = ClaytonOakes { theta: 2.0, gamma: 0.7, beta: vec![0.7; 2], censoring_rate: 1.0 };
//! let cohort = design.draw(2000, 1)?;
//! let (left, right) = (cohort.outcomes[0].outcome()?, cohort.outcomes[1].outcome()?);
//! let covariates = Covariates::none().with("z", aview1(&cohort.z));
//!
//! let fit = JointCox::new(&[("left", &left), ("right", &right)], covariates).fit()?;
//! println!("{}", fit.coefficients());
//!
//! let treated = fit.profile("left:right", 0, &[("z", 1.0)])?;
//! let survival = fit.evaluate(Quantity::Survival, &[treated], grid(&[&[0.1], &[0.1]]).view())?;
//! assert!((survival[0] - 0.69).abs() < 0.05);
//! # Ok::<(), cohazard::Error>(())
//! ```

pub mod association;
pub mod assumptions;
mod conjugate;
mod counting;
pub mod data;
mod error;
pub mod hazards;
pub mod inference;
pub mod influence;
mod lanes;
pub mod lehmann;
mod leverage;
pub mod limits;
mod linalg;
pub mod memory;
mod newton;
pub mod recurrent;
pub mod resample;
mod risk;
pub mod runtime;
pub mod simulate;
pub mod surface;
pub mod tables;

pub use error::{Error, Result};
pub use ndarray;
pub use newton::Convergence;
