//! What biases a model that keeps a row at risk after another event has ended its follow-up.

use crate::assumptions::{Observation, first_thin_stretch};
use crate::common::*;
use crate::data::{Groups, Spells};
use crate::hazards::Hazard;
use crate::notices::{Concern, Notice, rounded};

/// The strata are tried as predictors of the censoring, unless they are more than this.
const MOST_STRATA: usize = 20;
const REMEDY: &str = "Give groups within which it does not in censoring_strata=, or each subject's \
    known end of follow-up in censoring_times=";

impl Hazard<'_> {
    /// The events of `spells` are all that end follow-up. So many of them are `retained` after a
    /// `removal`, with weights that are estimated `within` some groups.
    pub(crate) fn retention_notices(
        &self,
        spells: &Spells,
        retained: usize,
        within: Option<&Groups>,
        removal: &str,
    ) -> Result<Vec<Notice>> {
        let (Spells { last, outcome }, options) = (spells, &self.options);
        let mut columns = self.covariates.without(&[]);
        for term in &options.varying {
            columns = columns.with(&term.name, term.column.view());
        }
        for strata in options.strata.iter().filter(|strata| strata.count() <= MOST_STRATA) {
            for k in 0..strata.count() {
                columns = columns.with_level(&strata.name(k), (&strata.codes).into(), k as u32);
            }
        }
        let rows = outcome.rows() as f64;
        let unseen =
            (0..outcome.rows()).filter(|&k| !outcome.event[k] || outcome.span(k).start > 0);
        let events = self.outcomes[0].event.iter().filter(|&&fails| fails).count() as f64;
        let weights = options.weights_of(last);
        let strata = within.map(|groups| groups.take(last));
        let cluster = options.cluster.as_ref().map(|groups| groups.take(last));
        let observation = Observation {
            spells: outcome,
            strata: strata.as_ref(),
            cluster: cluster.as_ref(),
            weights: weights.as_ref().and_then(|all| all.as_slice()),
            reach: retained as f64 / rows * unseen.count() as f64 / rows * events.sqrt() / 2.0,
        };
        let thin = first_thin_stretch(outcome).map(|stretch| {
            Concern::Assumption.says(format!(
                "From time {} to {} at most {} row(s) are under observation, before more enter. \
                 {removal} there gets a huge weight. Begin follow-up later: raise the early entries, \
                 and drop the rows that end before then.",
                rounded(stretch.from, 6),
                rounded(stretch.to, 6),
                stretch.at_risk
            ))
        });
        Ok(thin.into_iter().chain(observation.notice(&columns.take(last), REMEDY)?).collect())
    }
}
