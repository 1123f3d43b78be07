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
//! use cohazard::curves::Quantity;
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

pub mod accelerated;
pub mod association;
pub mod assumptions;
pub mod copula;
pub mod curves;
pub mod data;
mod error;
pub mod frailty;
pub mod hazards;
pub mod inference;
pub mod influence;
pub mod lehmann;
pub mod life_tables;
pub mod limits;
pub mod memory;
pub mod notices;
mod numeric;
pub mod recurrent;
pub mod regression;
mod released;
pub mod resample;
mod risk;
pub mod runtime;
mod setters;
pub mod simulate;
mod states;
pub mod surface;

pub use error::{Error, Result};
#[doc(hidden)]
pub use life_tables as tables;
pub use ndarray;
pub use numeric::newton::Convergence;
