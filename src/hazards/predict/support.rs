//! Where the rows behind some profiles hold an answer.

use crate::common::*;
use crate::curves::{Followed, Quantity, Scope, Unseen};
use crate::hazards::{Exposure, HazardModel, Piece, Profile};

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
fn for_each<T: Clone>(
    profiles: &[Profile],
    find: &dyn Fn(&Profile) -> Result<T>,
) -> Result<Vec<T>> {
    let (mut first, mut found) = (HashMap::new(), Vec::<T>::new());
    for (index, profile) in profiles.iter().enumerate() {
        let known = profile.strata().map_or(index, |key| *first.entry(key).or_insert(index));
        found.push(if known < index { found[known].clone() } else { find(profile)? });
    }
    Ok(found)
}

impl HazardModel {
    fn followed(&self, path: &Exposure, piece: &Piece) -> Followed<'_> {
        let sets = &self.parts[path.part].part.sets;
        Followed { outcomes: sets.outcomes.iter().collect(), rows: sets.rows_of(piece.stratum) }
    }

    fn unseen_singly(&self, path: &Exposure, start: Option<f64>, times: &[f64]) -> Unseen {
        if path.has_one_stratum() {
            return self.followed(path, &path.pieces[0]).unseen(start, times);
        }
        let of_piece = |piece: &Piece| {
            let (from, to) = piece.during.first().copied().unwrap_or((0.0, f64::INFINITY));
            let start = if from > 0.0 { Some(from.max(start.unwrap_or(0.0))) } else { start };
            let within: Vec<f64> = times.iter().map(|t| t.clamp(from, to)).collect();
            let mut own = self.followed(path, piece).unseen(start, &within);
            let unreached = |t: &f64| *t <= from || start.is_some_and(|start| start >= to);
            own.shares
                .iter_mut()
                .zip(times)
                .filter(|own| unreached(own.1))
                .for_each(|own| *own.0 = 0.0);
            own
        };
        path.pieces.iter().map(of_piece).fold(Unseen::default(), |all, own| all.or(&own))
    }

    /// For each profile, how much of its values lies where nobody in its strata was at risk.
    pub(super) fn unseen(
        &self,
        profiles: &[Profile],
        scope: &Scope,
        at: ArrayView2<f64>,
    ) -> Result<Vec<Unseen>> {
        let marginal =
            matches!(scope.quantity, Quantity::FirstIncidence | Quantity::SecondIncidence);
        let of_exposure = |profile: &Profile, path: &Exposure| {
            if let [axis] = path.axes[..] {
                return self.unseen_singly(path, scope.start, &at.column(axis).to_vec());
            }
            let rows = |path: &Exposure| self.followed(path, &path.pieces[0]);
            let margins: Option<Vec<_>> =
                path.axes.iter().map(|&k| profile.single(k).map(rows)).collect();
            margins
                .filter(|_| path.has_one_stratum() && !marginal)
                .map_or_else(Unseen::default, |own| {
                    rows(path).unseen_jointly(&own, at.select(Axis(1), &path.axes).view())
                })
        };
        for_each(profiles, &|profile| {
            // The causes on the same axes have the same rows at risk.
            let last = |mask: usize| profile.exposures.iter().rfind(|path| path.mask() == mask);
            let each =
                (1..1 << profile.axes()).filter_map(last).map(|path| of_exposure(profile, path));
            Ok(each.fold(Unseen::default(), |all, own| all.or(&own)))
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
                let mut pieces: Vec<_> = path.pieces.iter().collect();
                pieces.sort_by_key(|piece| piece.stratum);
                pieces.dedup_by_key(|piece| piece.stratum);
                for piece in pieces {
                    let own = at.select(Axis(1), &path.axes);
                    let more = self.followed(path, piece).failures(own.view(), &|_| true)?;
                    counts.iter_mut().zip(more).for_each(|(count, more)| *count += more);
                }
            }
            Ok(counts)
        })
    }

    /// The first entry and the last exit in the strata of some profiles.
    pub(super) fn follow_up(&self, profiles: &[Profile]) -> (f64, f64) {
        let pieces =
            profiles.iter().flat_map(|own| own.top().pieces.iter().map(|piece| (own.top(), piece)));
        let each = pieces.map(|(path, piece)| self.followed(path, piece));
        let spans = each.map(|own| own.outcomes[0].follow_up(own.rows));
        spans.fold((f64::INFINITY, 0.0), |all, own| (all.0.min(own.0), all.1.max(own.1)))
    }
}
