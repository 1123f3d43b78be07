//! What a result has to say of itself: that it may mislead, and what to do about that.
//!
//! A message names an option as `name=`, which in this crate is the builder's method of that name.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A group with fewer events is compared with a warning.
pub const FEW_EVENTS: usize = 5;

/// What a [`Notice`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Concern {
    /// Nothing is wrong. It says how the result was made.
    Remark,
    /// The data visibly break an assumption of the method.
    Assumption,
    /// A coefficient may be infinite, or is too weakly identified to be trusted.
    Convergence,
    /// There are too few clusters or failures for the errors to be reliable.
    SmallSample,
    /// Nobody is at risk at a time that was asked for.
    EmptyRiskSet,
    /// A value is NaN, since it rests on times at which nobody was at risk.
    Support,
    /// An estimate does not exist for these data, or lies outside its range.
    UndefinedEstimate,
}

/// A warning or a remark that comes with a result.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// What it is about.
    pub concern: Concern,
    /// Whole sentences.
    pub message: String,
    /// The part of a hazard model whose terms are at fault, if any.
    pub part: Option<String>,
}

impl Concern {
    pub(crate) fn says(self, message: impl Into<String>) -> Notice {
        Notice { concern: self, message: message.into(), part: None }
    }
}

impl Notice {
    pub(crate) fn in_part(self, part: &str) -> Self {
        Self { part: Some(part.to_owned()), ..self }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let lead = if self.concern == Concern::Remark { "" } else { "Warning: " };
        write!(out, "{lead}{}", self.message)
    }
}

/// The first few of some items.
pub(crate) fn some(items: impl IntoIterator<Item = String>, most: usize) -> String {
    let mut shown: Vec<String> = items.into_iter().take(most + 1).collect();
    shown.iter_mut().skip(most).for_each(|last| *last = "...".into());
    shown.join(", ")
}

/// The first few of some names, each once and in quotes.
pub(crate) fn quoted<'n>(names: impl IntoIterator<Item = &'n String>, most: usize) -> String {
    let mut seen = std::collections::HashSet::new();
    some(names.into_iter().filter(|&name| seen.insert(name)).map(|name| format!("'{name}'")), most)
}

/// A count with commas between its thousands.
pub(crate) fn thousands(count: usize) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", thousands(count / 1000), count % 1000),
    }
}

/// Such as "1 event" or "1,200 events".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", thousands(count), if count == 1 { "" } else { "s" })
}

/// A number rounded to so many significant digits.
pub(crate) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}
