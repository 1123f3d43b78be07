//! Whether some groups of twins have the same risk.

use super::{REJECTED, diagonal};
use crate::common::*;
use crate::curves::{Quantity, Request, Source, Support};
use crate::data::Lattice;
use crate::inference::Test;
use crate::influence::Tracked;
use crate::notices::{Concern, Notice};
use crate::surface::{GroupSurfaces, JointSurvival};

/// By default, margins are compared where these shares of the failures have happened.
const SHARES: [f64; 3] = [0.3, 0.6, 0.9];
const FEW_CASES: usize = 10;

/// The result of [`margin_test`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MarginTest {
    /// The test.
    pub test: Test,
    /// The ages that were compared.
    pub ages: Vec<f64>,
    /// Why it may mislead.
    pub notices: Vec<Notice>,
}

/// The Wald test that some groups of a joint incidence have the same risk at some ages.
///
/// A group's risk is the mean of its two members', and is its own even if margins are pooled. With
/// no ages, they are those by which 30, 60 and 90% of the failures have happened, as far as the data
/// support them.
///
/// # Errors
/// Unless there are two or more such groups, with data and failures up to those ages.
pub fn margin_test(
    pairs: &JointSurvival,
    groups: &[usize],
    ages: Option<&[f64]>,
    start: Option<f64>,
) -> Result<MarginTest> {
    require(groups.len() > 1, "the test compares two or more groups")?;
    let usual = pairs.failure_quantiles(groups, &SHARES, start)?;
    Lattice::check(diagonal(ages.unwrap_or(&usual)).view(), 2, groups.len())?;
    let mut times = Lattice::new(vec![ages.map_or(usual, <[f64]>::to_vec)]).axes.remove(0);
    let source = GroupSurfaces::new(pairs, vec![0, 1], groups.to_vec())?;
    let request = Request::new(Quantity::FirstIncidence, diagonal(&times).view());
    let Support { lost, gap, .. } =
        Support::of(&source, &start.into_iter().fold(request, Request::start))?;
    if let Some((first, gap)) = lost.iter().map(|k| k % times.len()).min().zip(gap) {
        require(ages.is_none() && first > 0, &format!("{gap}, so the risks cannot be compared"))?;
        times.truncate(first);
    }
    let risks = pairs.own_risks(groups, &times, start)?;
    let differences =
        Tracked::concat(&Vec::from_iter(risks[1..].iter().map(|risk| risk.minus(&risks[0]))));
    let test =
        Test::chi_squared(&aview1(differences.values()).to_owned(), &differences.covariance()?)?;
    let notices = Vec::from_iter(few_cases(pairs, groups, &times, start)?);
    Ok(MarginTest { test, ages: times, notices })
}

fn few_cases(
    pairs: &JointSurvival,
    groups: &[usize],
    ages: &[f64],
    start: Option<f64>,
) -> Result<Option<Notice>> {
    let ends = Array1::from_iter([start.unwrap_or(0.0)].iter().chain(ages).copied());
    let member = GroupSurfaces::new(pairs, vec![0], groups.to_vec())?;
    let cases = member.failures(ends.view().insert_axis(Axis(1)), true)?;
    let is_sparse = |own: &[usize]| own.windows(2).any(|by| by[1] < by[0] + FEW_CASES);
    Ok(cases.chunks(ends.len()).any(is_sparse).then(|| {
        Concern::SmallSample.says(format!(
            "A group has under {FEW_CASES} cases before one of the ages or between two, so the test \
             rejects too often. Give fewer ages, or use Gray's test of cumulative_incidence."
        ))
    }))
}

/// The notice for groups whose margins are pooled, if those visibly differ.
///
/// # Errors
/// If the work is interrupted or too large.
pub fn pooling_notice(
    pairs: &JointSurvival,
    groups: &[usize],
    start: Option<f64>,
) -> Result<Option<Notice>> {
    let differ = match margin_test(pairs, groups, None, start) {
        Err(Error::Invalid(_) | Error::Numerical(_)) => false,
        found => found.map(|found| found.notices.is_empty() && found.test.p_value < REJECTED)?,
    };
    Ok(differ.then(|| {
        Concern::Assumption.says(format!(
            "Groups whose margins are pooled have different risks (p < {REJECTED}), which biases every \
             concordance and correlation. Give pooled_margins=False, and see margin_test()."
        ))
    }))
}
