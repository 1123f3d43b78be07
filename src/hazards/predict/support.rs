//! Where the rows behind some profiles hold an answer.

use crate::assumptions::Enrolled;
use crate::common::*;
use crate::curves::{Followed, Quantity, Scope, Unseen};
use crate::hazards::{Exposure, HazardModel, Piece, Profile};
use crate::notices::Notice;
use crate::numeric::distinct;

impl Exposure {
    fn has_one_stratum(&self) -> bool {
        self.pieces.iter().all(|piece| piece.stratum == self.pieces[0].stratum)
    }
}

impl Profile {
    /// The exposure of the chosen cause on one axis.
    fn single(&self, axis: usize) -> Option<&Exposure> {
        self.exposures.iter().rfind(|path| path.axes == [axis])
    }

    /// What the rows behind it depend on, unless it passes through several strata.
    fn strata(&self) -> Option<Vec<(usize, usize, usize)>> {
        let key = |path: &Exposure| (path.part, path.mask(), path.pieces[0].stratum);
        self.exposures.iter().map(|path| path.has_one_stratum().then(|| key(path))).collect()
    }
}

/// A value for each profile, found once for those that lie in the same strata.
fn for_each<T: Clone>(all: &[Profile], find: &dyn Fn(&Profile) -> Result<T>) -> Result<Vec<T>> {
    let (mut first, mut found) = (HashMap::new(), Vec::<T>::new());
    for (index, profile) in all.iter().enumerate() {
        let known = profile.strata().map_or(index, |key| *first.entry(key).or_insert(index));
        found.push(if known < index { found[known].clone() } else { find(profile)? });
    }
    Ok(found)
}

impl HazardModel {
    /// Of pairs that entered together, the double failure hazard alone is the population's.
    pub(super) fn doubts(&self, scope: &Scope) -> Vec<Notice> {
        let is_double = scope.quantity == Quantity::CumulativeHazard && scope.ends.len() > 1;
        Vec::from_iter((self.findings.is_together && !is_double).then(Enrolled::margins_notice))
    }

    fn followed(&self, path: &Exposure, stratum: usize) -> Followed<'_> {
        let sets = &self.parts[path.part].part.sets;
        Followed { outcomes: sets.outcomes.iter().collect(), rows: sets.rows_of(stratum) }
    }

    fn unseen_singly(&self, path: &Exposure, start: Option<f64>, times: &[f64]) -> Unseen {
        if path.has_one_stratum() {
            return self.followed(path, path.pieces[0].stratum).unseen(start, times);
        }
        let of_piece = |piece: &Piece| {
            let (from, to) = piece.span();
            let start = if from > 0.0 { Some(from.max(start.unwrap_or(0.0))) } else { start };
            let within: Vec<f64> = times.iter().map(|t| t.clamp(from, to)).collect();
            let mut unseen = self.followed(path, piece.stratum).unseen(start, &within);
            let is_past = start.is_some_and(|start| start >= to);
            let unreached =
                unseen.shares.iter_mut().zip(times).filter(|(_, t)| **t <= from || is_past);
            unreached.for_each(|(share, _)| *share = 0.0);
            unseen
        };
        path.pieces.iter().map(of_piece).fold(Unseen::default(), |all, more| all.or(&more))
    }

    /// For each profile, how much of its values lies where nobody in its strata was at risk.
    pub(super) fn unseen(
        &self,
        profiles: &[Profile],
        scope: &Scope,
        at: ArrayView2<f64>,
    ) -> Result<Vec<Unseen>> {
        let marginal =
            [Quantity::FirstIncidence, Quantity::SecondIncidence].contains(&scope.quantity);
        let of_exposure = |profile: &Profile, path: &Exposure| {
            if let [axis] = path.axes[..] {
                return self.unseen_singly(path, scope.start, &at.column(axis).to_vec());
            }
            let rows = |path: &Exposure| self.followed(path, path.pieces[0].stratum);
            let margins = path.axes.iter().map(|&k| profile.single(k).map(rows));
            match margins.collect::<Option<Vec<_>>>() {
                Some(margins) if path.has_one_stratum() && !marginal => {
                    rows(path).unseen_jointly(&margins, at.select(Axis(1), &path.axes).view())
                }
                _ => Unseen::default(),
            }
        };
        for_each(profiles, &|profile| {
            // The causes on the same axes have the same rows at risk.
            let last = |mask: usize| profile.exposures.iter().rfind(|path| path.mask() == mask);
            let paths = (1..1 << profile.axes()).filter_map(last);
            Ok(paths.fold(Unseen::default(), |all, path| all.or(&of_exposure(profile, path))))
        })
    }

    /// For each profile, [`Source::failures`](crate::curves::Source::failures) in its strata.
    pub(super) fn failures(
        &self,
        profiles: &[Profile],
        at: ArrayView2<f64>,
        chosen: bool,
    ) -> Result<Vec<Vec<usize>>> {
        for_each(profiles, &|profile| {
            let singles = profile.exposures.iter().filter(|path| path.axes.len() == 1).collect();
            let mut counts = vec![0; at.nrows()];
            for path in if chosen { vec![profile.top()] } else { singles } {
                for stratum in distinct(path.pieces.iter().map(|piece| piece.stratum).collect()) {
                    let points = at.select(Axis(1), &path.axes);
                    let more = self.followed(path, stratum).failures(points.view(), &|_| true)?;
                    counts.iter_mut().zip(more).for_each(|(count, more)| *count += more);
                }
            }
            Ok(counts)
        })
    }

    /// The first entry and the last exit in the strata of some profiles.
    pub(super) fn follow_up(&self, profiles: &[Profile]) -> (f64, f64) {
        let paths = profiles.iter().map(Profile::top);
        let strata = paths.flat_map(|path| path.pieces.iter().map(move |at| (path, at.stratum)));
        let each = strata.map(|(path, stratum)| self.followed(path, stratum));
        let spans = each.map(|followed| followed.outcomes[0].follow_up(followed.rows));
        spans.fold((f64::INFINITY, 0.0), |all, span| (all.0.min(span.0), all.1.max(span.1)))
    }
}
