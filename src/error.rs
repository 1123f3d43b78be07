//! The crate's one error type.

/// The result of any fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call gave no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two arrays that describe the same rows differ in length.
    #[error("{what} has {found} values where {expected} are needed")]
    Length {
        /// The array at fault.
        what: String,
        /// The length it should have.
        expected: usize,
        /// The length it has.
        found: usize,
    },
    /// Some values of an array are not allowed.
    #[error("{what} must be {requirement}; {count} row(s) are not, the first being {rows:?}")]
    Values {
        /// The array at fault.
        what: String,
        /// What each value must be.
        requirement: String,
        /// How many values are not.
        count: usize,
        /// The first few of their positions.
        rows: Vec<usize>,
    },
    /// An option is out of range, or cannot be honoured by this estimator.
    #[error("{0}")]
    Invalid(String),
    /// A part has nothing to be fitted to.
    #[error("part '{part}' has no {kind}, so its hazard cannot be estimated")]
    NoEvents {
        /// The part's name.
        part: String,
        /// The kind of failure that is lacking.
        kind: &'static str,
    },
    /// Some terms carry no information beyond that of earlier terms and the baseline.
    #[error(
        "in part '{part}', the terms {terms:?} are constant or collinear with earlier terms or \
         the strata; remove them"
    )]
    Collinear {
        /// The part's name.
        part: String,
        /// The terms that cannot be estimated.
        terms: Vec<String>,
    },
    /// The work asked for is past a stated limit. Nothing was allocated for it.
    #[error("{what} would be {size:.3e}, past the limit of {limit:.3e}; {remedy}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The count.
        size: f64,
        /// The largest count allowed.
        limit: f64,
        /// A way out.
        remedy: &'static str,
    },
    /// The work would not fit in the memory that this process may use. It was not begun.
    #[error(
        "{what} would need about {:.0} MB more, which this process may not use; free some memory \
         or raise its limit, or ask for fewer rows, terms or values at a time",
        bytes / 1e6
    )]
    OutOfMemory {
        /// The step that was refused.
        what: String,
        /// An estimate of its need.
        bytes: f64,
    },
    /// The data are valid, but the quantity asked for does not exist for them.
    #[error("{0}")]
    Numerical(String),
    /// The call was cancelled through its [`Monitor`](crate::runtime::Monitor).
    #[error("interrupted")]
    Interrupted,
}

/// Refuses an option unless `condition` holds.
pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.to_owned())) }
}

pub(crate) fn check_length(what: &str, expected: usize, found: usize) -> Result<()> {
    if expected == found {
        return Ok(());
    }
    Err(Error::Length { what: what.to_owned(), expected, found })
}

/// Refuses an array unless every item of `valid` is true.
pub(crate) fn check_rows(
    what: &str,
    requirement: &str,
    valid: impl Iterator<Item = bool> + Clone,
) -> Result<()> {
    let count = valid.clone().filter(|ok| !ok).count();
    if count == 0 {
        return Ok(());
    }
    let rows = valid.enumerate().filter(|(_, ok)| !ok).map(|(row, _)| row).take(5).collect();
    Err(Error::Values { what: what.to_owned(), requirement: requirement.to_owned(), count, rows })
}

pub(crate) fn check_size(
    what: &'static str,
    size: f64,
    limit: f64,
    remedy: &'static str,
) -> Result<()> {
    if size <= limit { Ok(()) } else { Err(Error::TooLarge { what, size, limit, remedy }) }
}

pub(crate) fn check_level(level: f64) -> Result<()> {
    require(level > 0.0 && level < 1.0, "level must lie strictly between 0 and 1, such as 0.95")
}
