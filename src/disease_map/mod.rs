//! For each ordered pair of diagnoses, the hazard ratio of a first diagnosis of one after a first
//! diagnosis of the other.
//!
//! With one binary exposure, Breslow's likelihood for an outcome needs only the share of the exposed
//! among those at risk at each of its cases. So a pair costs about its outcome's cases, and not the
//! cohort.

mod layout;
mod likelihood;

use crate::common::*;
use crate::data::Groups;
use crate::error::{check_rows, check_size};
use layout::Layout;

/// Dated diagnoses, in any order. A person's first of each code counts.
#[derive(Debug, Clone, Copy)]
pub struct Diagnoses<'a> {
    /// The position of each one's person.
    pub person: &'a [u32],
    /// Its code, counted from zero.
    pub code: &'a [u32],
    /// Its time. One at or before entry leaves the person out for that outcome.
    pub time: &'a [f64],
    /// The time after which it is an exposure: its own, plus any lag.
    pub onset: &'a [f64],
}

/// The specification of a map.
#[derive(Debug, Clone)]
pub struct DiseaseMap<'a> {
    entry: &'a [f64],
    exit: &'a [f64],
    diagnoses: Diagnoses<'a>,
    strata: Option<Groups>,
    pairs: Option<Vec<[u32; 2]>>,
    min_cases: usize,
}

/// One ordered pair of a map. NaN marks what is withheld, or what the data do not tell.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PairEstimate {
    /// The outcome's cases.
    pub cases: Option<usize>,
    /// Those who were exposed.
    pub exposed_cases: Option<usize>,
    /// The log hazard ratio, which may be infinite.
    pub estimate: f64,
    /// Its model-based error.
    pub std_error: f64,
    /// That of the likelihood ratio.
    pub p_value: f64,
    /// Whether it could have been shown, had the cases fallen otherwise. See [`q_values`].
    pub is_tested: bool,
}

/// A map that is ready to be computed, whole or in blocks on other machines.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MapJob {
    layout: Layout,
    pairs: Vec<[u32; 2]>,
    min_cases: usize,
}

impl<'a> DiseaseMap<'a> {
    /// All pairs of codes, among people who are each at risk on `(entry, exit]`.
    pub fn new(entry: &'a [f64], exit: &'a [f64], diagnoses: Diagnoses<'a>) -> Self {
        Self { entry, exit, diagnoses, strata: None, pairs: None, min_cases: 5 }
    }

    setters!(fields strata);

    /// These pairs of an exposure and an outcome alone. It is quickest if they are in order.
    #[must_use]
    pub fn pairs(self, pairs: Vec<[u32; 2]>) -> Self {
        Self { pairs: Some(pairs), ..self }
    }

    /// Withholds a pair with fewer exposed cases, and any count below this. The default is five.
    #[must_use]
    pub fn min_cases(self, min_cases: usize) -> Self {
        Self { min_cases, ..self }
    }

    fn check(&self) -> Result<()> {
        let Diagnoses { person, code, time, onset } = self.diagnoses;
        check_length("exit", self.entry.len(), self.exit.len())?;
        let spans = self.entry.iter().zip(self.exit);
        check_rows(
            "entry",
            "earlier than a finite exit, and not negative",
            spans.map(|(&a, &b)| 0.0 <= a && a < b && b.is_finite()),
        )?;
        for (what, length) in [("code", code.len()), ("time", time.len()), ("onset", onset.len())] {
            check_length(what, person.len(), length)?;
        }
        let size = person.len().max(self.entry.len()) as f64;
        check_size("the number of people or diagnoses", size, 10.0 * limits::ROWS, "map a sample")?;
        check_rows(
            "person",
            "one of the people",
            person.iter().map(|&k| (k as usize) < self.entry.len()),
        )?;
        let ordered = time.iter().zip(onset).map(|(time, onset)| time.is_finite() && time <= onset);
        check_rows("time", "finite, and no later than the onset", ordered)?;
        memory::require(
            "the disease map",
            100.0 * person.len() as f64 + 30.0 * self.entry.len() as f64,
        )
    }

    /// Sorts the diagnoses and counts those at risk.
    ///
    /// # Errors
    /// If the arrays differ in length, a time or a person is not valid, a pair repeats its code, or
    /// the pairs are too many.
    pub fn prepare(self) -> Result<MapJob> {
        self.check()?;
        let named = self.diagnoses.code.iter().chain(self.pairs.iter().flatten().flatten());
        let codes = named.max().map_or(0.0, |&last| f64::from(last) + 1.0);
        let count =
            self.pairs.as_ref().map_or(codes * codes, |pairs| codes.max(pairs.len() as f64));
        check_size(
            "the number of pairs of codes",
            count,
            limits::PAIRS,
            "group the codes, or choose pairs",
        )?;
        memory::require("the pairs of codes", 200.0 * count)?;
        let all = |a: u32| (0..codes as u32).filter(move |&b| a != b).map(move |b| [a, b]);
        let pairs = self.pairs.unwrap_or_else(|| (0..codes as u32).flat_map(all).collect());
        require(pairs.iter().all(|[a, b]| a != b), "a pair must be of two different codes")?;
        let strata = Groups::or_single(self.strata, "strata", self.entry.len())?;
        let layout = Layout::new([self.entry, self.exit], &strata, self.diagnoses, codes as usize)?;
        Ok(MapJob { layout, pairs, min_cases: self.min_cases })
    }
}

impl MapJob {
    /// Each pair's exposure and outcome.
    pub fn pairs(&self) -> &[[u32; 2]] {
        &self.pairs
    }

    /// Every pair's estimate.
    ///
    /// # Errors
    /// If the work is interrupted.
    pub fn run(&self) -> Result<Vec<PairEstimate>> {
        self.run_block(0..self.pairs.len())
    }

    /// Those of some pairs. They are the same bits however the pairs are divided.
    ///
    /// # Errors
    /// If there are no such pairs, or the work is interrupted.
    pub fn run_block(&self, block: Range<usize>) -> Result<Vec<PairEstimate>> {
        let pairs = self
            .pairs
            .get(block)
            .ok_or_else(|| Error::Invalid("there are no such pairs".into()))?;
        let exposures = Vec::from_iter(pairs.chunk_by(|a, b| a[0] == b[0]));
        let task = Task::begin(exposures.len());
        let of_exposure = |pairs: &[[u32; 2]]| {
            let outcomes = Vec::from_iter(pairs.iter().map(|pair| pair[1] as usize));
            let (exposed, mut odds) =
                (self.layout.exposed(pairs[0][0] as usize, &outcomes), Vec::new());
            let mut of_outcome = |&outcome: &usize| {
                let counts = exposed.at_cases(outcome, &mut odds);
                checkpoint().map(|()| likelihood::estimate(counts, &odds, self.min_cases))
            };
            let found: Result<Vec<_>> = outcomes.iter().map(&mut of_outcome).collect();
            task.advance().and(found)
        };
        Ok(exposures.into_iter().in_parallel(of_exposure)?.concat())
    }
}

/// Benjamini and Hochberg's adjusted p-values, among `tests` tests. NaN stays NaN.
///
/// A pair is shown only if it has many exposed cases, which favours small p-values. So those that
/// are withheld must count among the tests, as if their p-values were one.
pub fn q_values(p_values: &[f64], tests: usize) -> Vec<f64> {
    let mut order = Vec::from_iter((0..p_values.len()).filter(|&k| !p_values[k].is_nan()));
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let (mut adjusted, mut least) = (vec![f64::NAN; p_values.len()], 1.0f64);
    for (rank, &k) in order.iter().enumerate().rev() {
        least = least.min(p_values[k] * tests.max(order.len()) as f64 / (rank + 1) as f64);
        adjusted[k] = least;
    }
    adjusted
}
