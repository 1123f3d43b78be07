//! Whose each row is: its subject and its cluster. Every estimator reads those here.

use super::{clusters_enter_whole, rows_look_cut};
use crate::common::*;
use crate::data::{Covariates, Follows, Groups, Outcome, Spells};
use crate::data::{check_groups, matched_sets, succession};
use crate::error::check_rows;
use crate::notices::{Concern, Notice};

const CUT: &str = "The rows look like start-stop rows: many start where another stops. Without \
    subject=, each row counts as a subject of its own in errors, counts, pairs and standardised \
    curves. Name the column that identifies a person with subject=.";
const WHOLE: &str = "No cluster has lost a member, though many must have failed before entry. If a \
    cluster is in the data only because all its members were free of the event then, the healthy \
    are favoured, and every hazard and risk is too low. Keep the relatives of those who failed \
    before entry, or use frailty_cox(truncated=True) or joint_incidence(enrolled='together').";
const TANGLED: &str = "The strata are small matched sets, and the clusters cut across them. The \
    robust errors take the rows of a set as independent, and may be 30% too small. Use \
    kind='naive' if there is no other dependence, or give a cluster= that holds whole sets.";
const MATCHED: &str = "The strata are matched sets, so the errors take each set as a cluster.";

/// The subjects and the clusters of some rows, as an estimator understands them.
///
/// A builder makes this from its `subject`, `cluster` and `strata`. Make it yourself to see what
/// those were taken for, and pass it on with [`Options::units`](crate::hazards::Options::units).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Units {
    /// `None` where each row is one.
    pub subject: Option<Groups>,
    /// By default the subjects.
    pub cluster: Option<Groups>,
    /// How each row follows its subject's earlier ones. Empty where each row is a subject.
    pub follows: Vec<Follows>,
    /// Whether no subjects were given, though the rows seem to have some.
    pub looks_cut: bool,
    /// Whether a row may be less than a subject, so that subjects cannot be counted.
    pub unsure: bool,
    /// Whether the strata are matched sets.
    pub matched: bool,
    /// Whether the clusters are not those that were given, since each matched set became one.
    pub merged: bool,
    /// Whether the clusters were given as more than the subjects.
    grouped: bool,
    pub(crate) notices: Vec<Notice>,
}

impl Units {
    /// Ids that recur at one time in several clusters are taken to number the members of each.
    /// Without subjects each row is one, unless each cluster holds the pieces of one follow-up.
    ///
    /// # Errors
    /// If the groups are not by row of `outcome`.
    pub fn new(
        outcome: &Outcome,
        subject: Option<Groups>,
        cluster: Option<Groups>,
    ) -> Result<Self> {
        check_groups("cluster", outcome.rows(), cluster.as_ref())?;
        let Some(subject) = subject else { return Self::unnamed(outcome, cluster) };
        let follows = succession(outcome, &subject)?;
        match cluster {
            Some(cluster) if overlap(&follows) => Self::of_members(outcome, Some(subject), cluster),
            cluster => Ok(Self { follows, ..Self::of_rows(Some(subject), cluster) }),
        }
    }

    /// The same where an id names a subject within its cluster alone.
    ///
    /// # Errors
    /// If the groups are not by row of `outcome`.
    pub fn of_members(outcome: &Outcome, subject: Option<Groups>, cluster: Groups) -> Result<Self> {
        let Some(ids) = subject else { return Self::new(outcome, None, Some(cluster)) };
        check_length("subject", cluster.codes.len(), ids.codes.len())?;
        let members = cluster.crossed(&ids);
        let follows = succession(outcome, &members)?;
        Ok(Self { follows, ..Self::of_rows(Some(members), Some(cluster)) })
    }

    /// Subjects and clusters as they are given, with no look at any times.
    pub fn of_rows(subject: Option<Groups>, cluster: Option<Groups>) -> Self {
        let grouped = cluster.is_some();
        Self { cluster: cluster.or_else(|| subject.clone()), subject, grouped, ..Self::default() }
    }

    /// Rows in these clusters, which are not looked at again.
    pub(crate) fn in_clusters(cluster: Groups) -> Self {
        Self { cluster: Some(cluster), ..Self::default() }
    }

    fn unnamed(outcome: &Outcome, cluster: Option<Groups>) -> Result<Self> {
        if outcome.entry.is_none() {
            return Ok(Self::of_rows(None, cluster));
        }
        let cut = rows_look_cut(outcome, cluster.as_ref())?;
        if let Some(groups) = cluster.as_ref().filter(|groups| groups.count() < outcome.rows()) {
            let follows = succession(outcome, groups)?;
            match overlap(&follows) {
                true => {}
                false if cut => return Ok(Self { follows, ..Self::of_rows(cluster, None) }),
                false => return Ok(Self { unsure: true, ..Self::of_rows(None, cluster) }),
            }
        }
        let notices = Vec::from_iter(cut.then(|| Concern::Assumption.says(CUT)));
        Ok(Self { looks_cut: cut, unsure: cut, notices, ..Self::of_rows(None, cluster) })
    }

    /// With each matched set in one cluster, if the strata are [such sets](matched_sets).
    ///
    /// # Errors
    /// If the strata are not by the same rows.
    pub fn in_strata(mut self, strata: Option<&Groups>) -> Result<Self> {
        let find = |strata| matched_sets(strata, self.subject.as_ref(), self.cluster.as_ref());
        let Some(sets) = strata.map(find).transpose()?.flatten() else { return Ok(self) };
        self.matched = true;
        let given = self.cluster.as_ref();
        match sets.clusters {
            None => self.notices.push(Concern::Assumption.says(TANGLED)),
            Some(merged) if given.is_none_or(|given| merged.count() < given.occupied()) => {
                self.notices.push(Concern::Remark.says(MATCHED));
                (self.cluster, self.merged) = (Some(merged), true);
            }
            Some(_) => {}
        }
        Ok(self)
    }

    /// Those of some rows, which are the rows of `outcome`.
    pub(crate) fn of_table(&self, outcome: &Outcome, rows: &[u32]) -> Result<Self> {
        let [subject, cluster] =
            [&self.subject, &self.cluster].map(|all| all.as_ref().map(|all| all.take(rows)));
        let follows = subject.as_ref().map_or(Ok(Vec::new()), |ids| succession(outcome, ids))?;
        Ok(Self { subject, cluster, follows, notices: self.notices.clone(), ..*self })
    }

    /// What is doubtful about the rows, or how they were taken.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// Whether the clusters were given as more than the subjects.
    pub(crate) fn is_grouped(&self) -> bool {
        self.grouped
    }

    /// By row, whether it is its subject's first.
    pub(crate) fn is_first(&self, row: usize) -> bool {
        self.follows.get(row).is_none_or(|link| link.row().is_none())
    }

    /// The number of subjects in each of the clusters.
    pub(crate) fn sizes(&self, cluster: &Groups) -> Vec<f64> {
        let mut sizes = vec![0.0; cluster.count()];
        let rows = cluster.codes.iter().enumerate();
        rows.for_each(|(row, &code)| sizes[code as usize] += f64::from(self.is_first(row)));
        sizes
    }

    pub(crate) fn clusters_of_subjects(&self) -> Option<Groups> {
        let cluster = self.cluster.as_ref()?;
        Some(self.subject.as_ref().map_or_else(|| cluster.clone(), |ids| cluster.by_subject(ids)))
    }

    /// Refuses rows of one subject that overlap, that lie in different clusters, or that go on
    /// after a failure which can happen only `once`.
    pub(crate) fn check(&self, outcome: &Outcome, once: bool) -> Result<()> {
        check_groups("subject", outcome.rows(), self.subject.as_ref())?;
        let apart = self.follows.iter().map(|link| !matches!(link, Follows::Overlapping(_)));
        check_rows("a row", "clear of its subject's earlier rows", apart)?;
        let earlier = self.follows.iter().map(|link| link.row());
        if once {
            let free = earlier.clone().map(|row| row.is_none_or(|row| !outcome.event[row]));
            check_rows("a row", "before its subject's failure", free)?;
        }
        let Some(Groups { codes, .. }) = &self.cluster else { return Ok(()) };
        check_length("cluster", outcome.rows(), codes.len())?;
        let alike = earlier.zip(codes).map(|(row, &code)| row.is_none_or(|row| codes[row] == code));
        check_rows("the cluster", "the same in all of a subject's rows", alike)
    }

    /// Whether some subject is followed after a failure.
    pub(crate) fn recur(&self, outcome: &Outcome) -> bool {
        self.follows.iter().filter_map(|link| link.row()).any(|row| outcome.event[row])
    }

    /// Whether some row begins after the origin, other than by going straight on from another.
    pub(crate) fn enter_late(&self, outcome: &Outcome) -> bool {
        let goes_on = |row: usize| matches!(self.follows.get(row), Some(Follows::Directly(_)));
        outcome.entry.iter().flatten().enumerate().any(|(row, &entry)| entry > 0 && !goes_on(row))
    }

    pub(crate) fn spells(&self, outcome: &Outcome) -> Spells {
        Spells::new(outcome, &self.follows)
    }

    /// The outcome with one row for each subject.
    pub(crate) fn whole(&self, outcome: &Outcome) -> Outcome {
        self.subject.as_ref().map_or_else(|| outcome.clone(), |ids| outcome.by_subject(ids))
    }

    /// The notices for a model of each member's own hazard, which a joint entry biases. The model
    /// compares `covariates` and `groups`, on which a cohort may have been matched.
    pub(crate) fn marginal_notices(
        &self,
        outcome: &Outcome,
        covariates: &[&Covariates],
        groups: Option<&Groups>,
    ) -> Result<Vec<Notice>> {
        let mut notices = self.notices.clone();
        let related = self.grouped && !self.matched && self.enter_late(outcome);
        let Some(cluster) = related.then(|| self.clusters_of_subjects()).flatten() else {
            return Ok(notices);
        };
        let whole = self.whole(outcome);
        if clusters_enter_whole(&whole, &cluster, false)? {
            let all = || (0..outcome.rows() as u32).collect();
            let rows = self.subject.as_ref().map_or_else(all, Groups::some_rows);
            let balanced =
                |value: &dyn Fn(usize) -> f64| is_balanced(&cluster, &|k| value(rows[k] as usize));
            let mut terms = covariates.iter().flat_map(|each| each.terms());
            let matched = terms.any(|term| balanced(&term.1))
                || groups.is_some_and(|groups| balanced(&|row| groups.codes[row].into()));
            if !matched || clusters_enter_whole(&whole, &cluster, true)? {
                notices.push(Concern::Assumption.says(WHOLE));
            }
        }
        Ok(notices)
    }
}

fn overlap(follows: &[Follows]) -> bool {
    follows.iter().any(|link| matches!(link, Follows::Overlapping(_)))
}

/// Whether there are two values, and nearly every cluster has both, as in a matched cohort.
fn is_balanced(cluster: &Groups, value: &dyn Fn(usize) -> f64) -> bool {
    let (first, mut second, mut seen) = (value(0), None, vec![0u8; cluster.count()]);
    for (row, &code) in cluster.codes.iter().enumerate() {
        if value(row) != first && *second.get_or_insert(value(row)) != value(row) {
            return false;
        }
        seen[code as usize] |= 1 << u8::from(value(row) != first);
    }
    10 * seen.iter().filter(|&&values| values == 3).count() > 9 * seen.len()
}
