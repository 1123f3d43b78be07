//! Covariate values at which a fitted model is read, and the hazard's jumps there.

use std::collections::HashSet;

use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::data::{Lattice, TIE_TOLERANCE, at_risk, count_through};
use crate::hazards::solver::Part;
use crate::hazards::{HazardModel, Reading};

/// One part's covariates over a box of time.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct Piece {
    pub(crate) stratum: usize,
    pub(crate) values: Vec<f64>,
    pub(crate) offset: f64,
    /// `(from, to]` on each of the part's axes. Empty for all time.
    pub(crate) during: Vec<(f64, f64)>,
}

impl Piece {
    /// A stratum and one value for each term of the part, at all times. The value of a
    /// [`Varying`](crate::hazards::Varying) term is that of its column.
    pub fn new(stratum: usize, values: Vec<f64>) -> Self {
        Self { stratum, values, offset: 0.0, during: Vec::new() }
    }

    /// The value of the model's offset, in place of zero.
    pub fn offset(self, offset: f64) -> Self {
        Self { offset, ..self }
    }

    /// Confines the piece to `(from, to]` on each of the part's axes. A piece that starts at zero
    /// includes zero.
    pub fn during(self, during: Vec<(f64, f64)>) -> Self {
        Self { during, ..self }
    }

    /// `(from, to]` on the first axis.
    pub(crate) fn span(&self) -> (f64, f64) {
        self.during.first().copied().unwrap_or((0.0, f64::INFINITY))
    }

    pub(crate) fn covers(&self, axis: usize, time: f64) -> bool {
        self.during.get(axis).is_none_or(|&(from, to)| {
            let slack = 1.0 + TIE_TOLERANCE;
            (from <= 0.0 || time > from * slack) && time <= to * slack
        })
    }
}

/// A covariate path through one part.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Exposure {
    pub(crate) part: usize,
    pub(crate) axes: Vec<usize>,
    pub(crate) pieces: Vec<Piece>,
}

impl Exposure {
    /// `part` is the part's position in the model, and `axes` says which axis of the profile each
    /// of the part's outcomes lies on. The pieces must not overlap.
    pub fn new(part: usize, axes: Vec<usize>, pieces: Vec<Piece>) -> Self {
        Self { part, axes, pieces }
    }

    /// The profile's axes that this exposure spans, as bits.
    pub(crate) fn mask(&self) -> usize {
        self.axes.iter().fold(0, |mask, axis| mask | 1 << axis)
    }

    /// The only piece, if the covariates and the stratum never change.
    pub(crate) fn fixed(&self) -> Option<&Piece> {
        let [piece] = &self.pieces[..] else { return None };
        piece.during.is_empty().then_some(piece)
    }
}

/// A subject, real or imagined, for whom a curve or surface is wanted.
///
/// A cumulative hazard needs the exposure that spans all axes. Survival and dependence need one
/// for every subset of the axes. On one or two axes, several exposures on the same axes are
/// competing causes, and the last is the one whose incidence or cumulative hazard is read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Profile {
    pub(crate) exposures: Vec<Exposure>,
}

impl Profile {
    /// A profile from its exposures. [`HazardModel::profile_of`] covers fixed covariates.
    pub fn new(mut exposures: Vec<Exposure>) -> Self {
        exposures.sort_by_key(|exposure| exposure.axes.len());
        Self { exposures }
    }

    /// The exposure that spans all axes, in a checked profile.
    pub(crate) fn top(&self) -> &Exposure {
        &self.exposures[self.exposures.len() - 1]
    }

    /// The stratum in which it begins.
    pub(crate) fn stratum(&self) -> usize {
        self.top().pieces.first().map_or(0, |piece| piece.stratum)
    }

    pub(crate) fn axes(&self) -> usize {
        self.top().axes.len()
    }
}

impl Part {
    pub(crate) fn design_row(&self, piece: &Piece) -> Vec<f64> {
        let columns = self.terms.list.iter().map(|term| term.column).chain(self.offset);
        let values = piece.values.iter().copied().chain([piece.offset]);
        self.design.row(piece.stratum, columns.zip(values))
    }

    /// The points of a piece's stratum up to `end` on the first axis.
    pub(crate) fn points_through(&self, piece: &Piece, end: f64) -> Range<usize> {
        let points = self.sets.points_of(piece.stratum);
        let last = count_through(&self.sets.outcomes[0].times, end) as u32;
        let count = self.sets.places[points.clone()].partition_point(|place| place[0] < last);
        points.start..points.start + count
    }

    /// The failure times on the first axis that a piece covers.
    pub(crate) fn failure_times(&self, piece: &Piece) -> impl Iterator<Item = f64> {
        let times = self.sets.points_of(piece.stratum).map(|point| self.sets.time(point, 0));
        times.filter(|&time| piece.covers(0, time))
    }

    /// The rows at risk in the exposure's stratum at each point of `at`.
    pub(crate) fn at_risk(&self, path: &Exposure, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        let at = at.select(Axis(1), &path.axes);
        let outcomes: Vec<_> = self.sets.outcomes.iter().collect();
        let mut counts = vec![0; at.nrows()];
        let mut pieces: Vec<_> = path.pieces.iter().collect();
        pieces.sort_by_key(|piece| piece.stratum);
        for pieces in pieces.chunk_by(|a, b| a.stratum == b.stratum) {
            let rows = self.sets.rows_of(pieces[0].stratum);
            let count = |lattice: &Lattice| Ok(at_risk(&outcomes, rows.clone(), lattice));
            for (k, count) in Lattice::at_points(at.view(), count)?.into_iter().enumerate() {
                let holds = |piece: &&Piece| (0..at.ncols()).all(|a| piece.covers(a, at[(k, a)]));
                if pieces.iter().any(holds) {
                    counts[k] = count as usize;
                }
            }
        }
        Ok(counts)
    }
}

/// The value of each of some terms, from a list that names at least those.
pub(crate) fn values_of(terms: &[String], values: &[(&str, f64)]) -> Result<Vec<f64>> {
    let value =
        |term: &String| match Vec::from_iter(values.iter().filter(|given| given.0 == term))[..] {
            [given] => Ok(given.1),
            _ => Err(Error::Invalid(format!("the profile needs one value for '{term}'"))),
        };
    terms.iter().map(value).collect()
}

impl HazardModel {
    /// The exposure of one part to fixed covariates, of which `values` names at least the part's own.
    pub(crate) fn fixed_exposure(
        &self,
        part: usize,
        axes: Vec<usize>,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Exposure> {
        let values = values_of(&self.parts[part].part.names, values)?;
        Ok(Exposure::new(part, axes, vec![Piece::new(stratum, values)]))
    }

    /// The profile with fixed covariates for the outcomes and the causes of a part, such as
    /// `"first:second"`. Its survival is from all causes, and its incidence is that of the part's.
    ///
    /// # Errors
    /// If there is no such part, or `values` lacks a term that those outcomes' parts use.
    pub fn profile_of(
        &self,
        part: &str,
        stratum: usize,
        values: &[(&str, f64)],
    ) -> Result<Profile> {
        let readings = self.layout.readings_of(self.part_index(part)?)?;
        let exposure = |each: Reading| self.fixed_exposure(each.part, each.axes, stratum, values);
        Ok(Profile::new(readings.into_iter().map(exposure).collect::<Result<_>>()?))
    }

    pub(crate) fn require_one_stratum(&self) -> Result<()> {
        let one = self.parts.iter().all(|fitted| fitted.part.sets.strata() == 1);
        require(one, "this model has strata or groups, so give a profile that names one")
    }

    /// Refuses profiles that do not suit this model, and gives their number of axes.
    pub(crate) fn check_profiles(&self, profiles: &[Profile]) -> Result<usize> {
        let filled = !profiles.is_empty() && profiles.iter().all(|p| !p.exposures.is_empty());
        require(filled, "there must be at least one profile, each with an exposure")?;
        let axes = profiles[0].axes();
        for profile in profiles {
            check_length("each profile's list of axes", axes, profile.axes())?;
            for path in &profile.exposures {
                let part = &self.fitted(path.part)?.part;
                check_length("an exposure's axes", part.sets.outcomes.len(), path.axes.len())?;
                let known = path.axes.iter().all(|&axis| axis < axes)
                    && path.mask().count_ones() as usize == path.axes.len();
                require(known, "an exposure's axes must be distinct axes of its profile")?;
                for piece in &path.pieces {
                    let terms = part.names.len();
                    check_length("a profile's list of values", terms, piece.values.len())?;
                    let finite = piece.values.iter().chain([&piece.offset]).all(|v| v.is_finite());
                    require(finite, "a profile's values must be finite")?;
                    require(piece.stratum < part.sets.strata(), "a profile's stratum is unknown")?;
                    if part.sets.rows_of(piece.stratum).is_empty() && !self.findings.is_of_states {
                        return Err(Error::Invalid(format!(
                            "a profile's stratum has no row of positive weight in part '{}'; \
                             choose another stratum",
                            part.name
                        )));
                    }
                    let ordered = piece.during.iter().all(|(from, to)| from < to);
                    let whole = [0, path.axes.len()].contains(&piece.during.len());
                    require(ordered && whole, "a piece needs a rising interval on each axis")?;
                }
            }
        }
        Ok(axes)
    }

    /// The number of rows at risk in each profile's stratum at each point, profile by profile.
    ///
    /// # Errors
    /// If the profiles do not suit the model, or the points do not suit the profiles.
    pub fn at_risk(&self, profiles: &[Profile], at: ArrayView2<f64>) -> Result<Vec<usize>> {
        Lattice::check(at, self.check_profiles(profiles)?, profiles.len())?;
        let mut known = HashMap::new();
        let mut counts = Vec::new();
        for (index, path) in profiles.iter().map(Profile::top).enumerate() {
            let key = (path.part, &path.axes, path.fixed().map(|piece| piece.stratum).ok_or(index));
            let first = *known.entry(key).or_insert(index);
            if first == index {
                counts.extend(self.parts[path.part].part.at_risk(path, at)?);
            } else {
                counts.extend_from_within(first * at.nrows()..(first + 1) * at.nrows());
            }
        }
        Ok(counts)
    }

    /// For each profile, the clusters in its stratum, counted as far as `most`. A path has the
    /// count of the largest stratum that it visits.
    ///
    /// A curve's robust error rests on these. It is too small when they are few, and with one it
    /// leaves out the baseline's variance altogether.
    ///
    /// # Errors
    /// If the profiles do not suit the model.
    pub fn stratum_clusters(&self, profiles: &[Profile], most: usize) -> Result<Vec<usize>> {
        self.check_profiles(profiles)?;
        let count = |path: &Exposure, piece: &Piece| {
            let part = &self.parts[path.part].part;
            part.cluster.among(part.sets.rows_of(piece.stratum), most)
        };
        let largest = |path: &Exposure| path.pieces.iter().map(|piece| count(path, piece)).max();
        Ok(profiles.iter().map(|profile| largest(profile.top()).unwrap_or(0)).collect())
    }

    /// For each axis, the earliest stretch that some profile's single failure hazard crosses with
    /// few rows or none at risk, after the time `start`.
    pub(super) fn thin_stretches(
        &self,
        profiles: &[Profile],
        start: f64,
    ) -> Result<Vec<Option<ThinStretch>>> {
        let mut earliest = vec![None::<ThinStretch>; self.check_profiles(profiles)?];
        let mut seen = HashSet::new();
        for path in profiles.iter().flat_map(|p| &p.exposures).filter(|path| path.axes.len() == 1) {
            let (sets, slot) = (&self.parts[path.part].part.sets, &mut earliest[path.axes[0]]);
            for piece in &path.pieces {
                let (from, to) = piece.span();
                let key = (path.part, path.axes[0], piece.stratum, from.to_bits(), to.to_bits());
                if seen.insert(key) {
                    let rows = sets.rows_of(piece.stratum);
                    let found = sets.outcomes[0].thin_stretch(rows, from.max(start));
                    let is_first = |new: &ThinStretch| slot.is_none_or(|old| new.from < old.from);
                    *slot = found.filter(|new| new.from < to).filter(is_first).or(*slot);
                }
            }
        }
        Ok(earliest)
    }

    /// The distinct times at which some profiles' hazards jump, for one outcome.
    ///
    /// # Errors
    /// If the profiles do not suit the model, or have several axes.
    pub fn failure_times(&self, profiles: &[Profile]) -> Result<Vec<f64>> {
        require(self.check_profiles(profiles)? == 1, "failure times are listed for one outcome")?;
        let mut seen = HashSet::new();
        let mut times = Vec::new();
        for path in profiles.iter().flat_map(|profile| &profile.exposures) {
            if path.fixed().is_none_or(|piece| seen.insert((path.part, piece.stratum))) {
                let part = &self.parts[path.part].part;
                path.pieces.iter().for_each(|piece| times.extend(part.failure_times(piece)));
            }
        }
        Ok(Lattice::new(vec![times]).axes.remove(0))
    }
}
