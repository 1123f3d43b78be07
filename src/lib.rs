//! Multivariate failure time analysis for million-row cohorts.
//!
//! Each estimator is a builder: `new` takes the data, a method sets each option, and `fit` gives a
//! typed result or one [`Error`]. See [`examples`] for all of them. They run on the current rayon
//! pool and give the same bits on any number of threads, on processors of one kind.
//!
//! ```
//! use cohazard::ndarray::aview1;
//! use cohazard::prelude::*;
//! use cohazard::simulate::ClaytonOakes;
//!
//! let design = ClaytonOakes { theta: 2.0, gamma: 0.7, beta: vec![0.7; 2], censoring_rate: 1.0 };
//! let cohort = design.draw(2000, 1)?;
//! let (left, right) = (cohort.outcomes[0].outcome()?, cohort.outcomes[1].outcome()?);
//! let covariates = Covariates::none().with("z", aview1(&cohort.z));
//!
//! let fit = JointCox::new(&[("left", &left), ("right", &right)], covariates).fit()?;
//! println!("{}", fit.summary());
//!
//! let survival = fit.at("left:right", &[("z", 1.0)])?.survival(&[[0.1, 0.1]])?;
//! assert!((survival.estimate[0] - 0.69).abs() < 0.05);
//! # Ok::<(), cohazard::Error>(())
//! ```

pub mod accelerated;
pub mod association;
pub mod assumptions;
mod common;
pub mod copula;
pub mod curves;
pub mod data;
pub mod disease_map;
mod error;
#[doc = include_str!("../docs/rust.md")]
pub mod examples {}
pub mod frailty;
pub mod hazards;
pub mod inference;
pub mod influence;
pub mod lehmann;
pub mod life_tables;
pub mod limits;
pub mod memory;
pub mod multi_state;
pub mod notices;
mod numeric;
pub mod rates;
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
pub mod twins;

pub use error::{Error, Result};
#[doc(hidden)]
pub use life_tables as tables;
pub use ndarray;
pub use numeric::newton::Convergence;

/// The data, the estimators and the traits that most programs need.
pub mod prelude {
    pub use crate::accelerated::{Aft, RecurrentAft};
    pub use crate::association::CauseCrossRatio;
    pub use crate::assumptions::Enrolled;
    pub use crate::copula::CopulaCox;
    pub use crate::curves::{Curves, Quantity};
    pub use crate::data::{Causes, Covariates, Groups, Moves, Outcome};
    pub use crate::disease_map::{Diagnoses, DiseaseMap};
    pub use crate::frailty::FrailtyCox;
    pub use crate::hazards::{CompetingCox, Cox, FineGray, JointCox, PairwiseCox, Ties};
    pub use crate::lehmann::Lehmann;
    pub use crate::life_tables::{CumulativeIncidence, KaplanMeier};
    pub use crate::multi_state::{MultiState, MultiStateCox, StateQuery};
    pub use crate::rates::Rates;
    pub use crate::recurrent::{History, MeanFunction, RecurrentCox};
    pub use crate::regression::{Errors, Regression};
    pub use crate::surface::{Method, Nonparametric};
    pub use crate::twins::Heritability;
}
