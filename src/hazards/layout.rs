//! Which outcomes and causes each part of a model serves.

use crate::common::*;

/// One hazard that a part stands for. A part of pairs may stand for several.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Role {
    pub(super) part: usize,
    /// On each side of the part: the outcome, or in a pairwise model the type.
    pub(super) members: Vec<usize>,
    pub(super) causes: Vec<usize>,
}

/// A part that gives the margins of one pair of types, in place of a single failure part.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct StandIn {
    pub(super) types: [usize; 2],
    pub(super) replaced: usize,
    pub(super) part: usize,
}

/// One exposure of a [`Profile`](super::Profile), short of its covariates.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// The part that is read.
    pub part: usize,
    /// The part whose terms and strata it has. They differ for the margins of pairs alone.
    pub terms_of: usize,
    /// The profile's axis for each of the part's sides.
    pub axes: Vec<usize>,
}

/// What the parts of a [`HazardModel`](super::HazardModel) are for. Outcomes, types and causes are
/// given by position.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Layout {
    pub(super) roles: Vec<Role>,
    pub(super) stand_ins: Vec<StandIn>,
}

impl Role {
    /// Each way to lay its sides on the axes of some members.
    fn placings(&self, members: &[usize]) -> Vec<Vec<usize>> {
        let axes_of =
            |member: usize| (0..members.len()).filter(move |&axis| members[axis] == member);
        let first_axis = |&member: &usize| axes_of(member).next();
        match self.members[..] {
            [only] => axes_of(only).map(|axis| vec![axis]).collect(),
            [first, second] if first == second => {
                let count = if self.causes[0] == self.causes[1] { 1 } else { 2 };
                let orders = [vec![0, 1], vec![1, 0]].into_iter().take(count);
                orders.filter(|_| members == self.members).collect()
            }
            _ => Vec::from_iter(self.members.iter().map(first_axis).collect::<Option<_>>()),
        }
    }
}

impl Layout {
    /// One outcome, with a part for each cause.
    pub(super) fn competing(causes: usize) -> Self {
        let role = |part| Role { part, members: vec![0], causes: vec![part] };
        Self { roles: (0..causes).map(role).collect(), stand_ins: Vec::new() }
    }

    /// The sets of outcomes or of types that have a surface, each in rising order.
    pub fn sets(&self) -> Vec<Vec<usize>> {
        let all = self.roles.iter().map(|role| &role.members);
        let mut sets: Vec<_> = all.filter(|members| members.is_sorted()).cloned().collect();
        sets.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
        sets.dedup();
        sets
    }

    /// [`Self::readings`] for the outcomes and the causes of one part.
    pub(super) fn readings_of(&self, part: usize) -> Result<Vec<Reading>> {
        let message = "this part was given by hand, so build its profile by hand";
        let role = self.roles.iter().find(|role| role.part == part);
        let role = role.ok_or_else(|| Error::Invalid(message.into()))?;
        self.readings(&role.members, &role.causes)
    }

    /// The exposures of a profile with one of `members` on each axis. Its incidence and its
    /// cumulative hazard are those of `causes`, which a [`Profile`](super::Profile) holds last.
    ///
    /// # Errors
    /// If the model has no hazard of those causes for those members.
    pub fn readings(&self, members: &[usize], causes: &[usize]) -> Result<Vec<Reading>> {
        check_length("the list of causes", members.len(), causes.len())?;
        let (mut found, mut types) = (Vec::new(), members.to_vec());
        types.sort_unstable();
        for role in &self.roles {
            let replaces = |each: &&StandIn| each.replaced == role.part && each.types[..] == types;
            let stand_in = self.stand_ins.iter().find(replaces);
            for axes in role.placings(members) {
                let is_chosen =
                    axes.iter().zip(&role.causes).all(|(&axis, &cause)| causes[axis] == cause);
                let part = stand_in.map_or(role.part, |each| each.part);
                found.push((is_chosen, Reading { part, terms_of: role.part, axes }));
            }
        }
        found.sort_by_key(|(is_chosen, reading)| (*is_chosen, reading.axes.len()));
        let spans = matches!(found.last(), Some((true, top)) if top.axes.len() == members.len());
        require(spans, "the model has no part for those outcomes and causes")?;
        Ok(found.into_iter().map(|(_, reading)| reading).collect())
    }
}
