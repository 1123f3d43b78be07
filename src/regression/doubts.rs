//! The notices that any regression may have.

use super::Summary;
use crate::notices::{Concern, Notice, counted, quoted};

/// With fewer, a sandwich is unreliable.
const FEW_CLUSTERS: usize = 30;

fn remedy(correctable: bool) -> &'static str {
    match correctable {
        true => "Use kind='corrected' in tidy and wald_test",
        false => "Read the intervals and tests with caution",
    }
}

/// An estimate that is not `correctable` has no corrected errors to offer.
pub(crate) fn few_clusters(clusters: usize, correctable: bool) -> Option<Notice> {
    (clusters < FEW_CLUSTERS).then(|| {
        Concern::SmallSample.says(format!(
            "With only {}, the sandwich errors are unreliable and tend to be too small. {}.",
            counted(clusters, "cluster"),
            remedy(correctable)
        ))
    })
}

impl Summary {
    /// With the notices on its sandwich. `resting` holds the coefficients that rest on a handful of
    /// clusters.
    pub(crate) fn with_doubts(mut self, resting: &[usize], correctable: bool) -> Self {
        self.notices.extend(few_clusters(self.clusters, correctable));
        let resting = || resting.iter().copied().filter(|k| !self.unsettled.contains(k));
        if resting().next().is_some() && 3 * self.clusters >= FEW_CLUSTERS {
            let message = format!(
                "The robust error of {} (in {}) rests on a handful of clusters, as that of a rare \
                 level or an extreme value does. It is unreliable, and may be far too small. {}, or \
                 merge the rare levels.",
                quoted(resting().map(|k| &self.coefficients.terms[k]), 12),
                quoted(resting().map(|k| &self.coefficients.parts[k]), 5),
                remedy(correctable)
            );
            self.notices.push(Concern::SmallSample.says(message));
        }
        self
    }
}

/// The rest of a sentence that begins with some terms. `example` is a way to be infinite.
pub(crate) fn why_unsettled(diverging: bool, example: &str) -> String {
    if diverging {
        let remedy = "Merge levels or remove the term.";
        return format!("did not converge and may be infinite, as when {example}. {remedy}");
    }
    "did not converge: the terms are nearly collinear, or some values are extreme. Centre the \
     terms, use poly() for powers, and check for outliers."
        .into()
}
