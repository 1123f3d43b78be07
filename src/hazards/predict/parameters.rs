//! The parts of a model under one weighting of the clusters, and their jumps at a profile.

use super::profile::{Exposure, Profile};
use crate::common::*;
use crate::curves::{Quantity, Scope, Surface};
use crate::data::TIE_TOLERANCE;
use crate::hazards::HazardModel;
use crate::hazards::margins::drawn_strata;
use crate::hazards::solver::{Estimate, Influence, Part, relative_risk};
use crate::influence::{Derivative, Lane, Mode, Tracked};
use crate::numeric::lanes::{ZERO, add, blend, scaled};
use crate::states::Chain;
use crate::surface::{Jumps, Paired, Volterra};

/// One part's estimates.
pub(super) struct Parameters<'a> {
    pub(super) part: &'a Part,
    pub(super) estimate: Cow<'a, Estimate>,
    /// The coefficients and then the jumps.
    pub(super) vector: Tracked<'a>,
    pub(super) influence: Option<Arc<Influence<'a>>>,
    /// In a bootstrap sample, whether it holds somebody from each stratum.
    drawn: Option<Vec<bool>>,
}

/// A point, the piece that it falls in, and the relative risk there.
type Step = (usize, usize, f64);

/// The failure points that an exposure meets, in order of time.
pub(super) struct Selection<'a> {
    part: &'a Part,
    pub(super) steps: Vec<Step>,
    /// Each piece's covariates, as a row of the design.
    pub(super) rows: Vec<Vec<f64>>,
    parameters: Arc<Vec<f64>>,
}

impl Selection<'_> {
    /// Each term that varies, with its value at one step. They follow the `fixed` terms.
    #[inline(always)]
    fn varying(&self, fixed: usize, step: Step) -> impl Iterator<Item = (usize, f64)> {
        let (point, piece, _) = step;
        let terms = &self.part.terms;
        let varying = terms.list.iter().enumerate().skip(fixed);
        varying.map(move |(j, t)| (j, self.rows[piece][t.column] * terms.at(t.function, point)))
    }
}

impl Derivative for Selection<'_> {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let fixed = self.part.fixed_terms();
        let (beta, jumps) = changes[0].split_at(self.part.names.len());
        let of_piece =
            |row: &Vec<f64>| (0..fixed).fold(ZERO, |sum, j| blend(1.0, sum, row[j + 1], beta[j]));
        let predictors: Vec<Lane> = self.rows.iter().map(of_piece).collect();
        let moved = |step @ &(point, piece, risk): &Step| {
            let mut predictor = predictors[piece];
            self.varying(fixed, *step).for_each(|(j, x)| add(&mut predictor, scaled(beta[j], x)));
            blend(risk, jumps[point], risk * self.parameters[beta.len() + point], predictor)
        };
        Ok(self.steps.iter().map(moved).collect())
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        let fixed = self.part.fixed_terms();
        let (beta, jumps) = inputs[0].split_at_mut(self.part.names.len());
        let mut predictors = vec![ZERO; self.rows.len()];
        for (step @ &(point, piece, risk), &load) in self.steps.iter().zip(loads) {
            add(&mut jumps[point], scaled(load, risk));
            let load = scaled(load, risk * self.parameters[beta.len() + point]);
            add(&mut predictors[piece], load);
            self.varying(fixed, *step).for_each(|(j, x)| add(&mut beta[j], scaled(load, x)));
        }
        for (row, load) in self.rows.iter().zip(predictors) {
            (0..fixed).for_each(|j| add(&mut beta[j], scaled(load, row[j + 1])));
        }
        Ok(())
    }
}

impl<'a> Parameters<'a> {
    fn new(model: &'a HazardModel, index: usize, mode: Mode, strata: Range<usize>) -> Result<Self> {
        let part = &model.parts[index].part;
        let mut estimate = Cow::Borrowed(&model.parts[index].estimate);
        if matches!(mode, Mode::Tracked | Mode::Naive) {
            let (influence, vector) = model.parameters(index, mode, strata)?;
            return Ok(Self { part, estimate, vector, influence: Some(influence), drawn: None });
        }
        let mut drawn = None;
        if let Mode::Replicate(counts) = mode {
            drawn = Some(drawn_strata(part, counts));
            estimate = Cow::Owned(model.refit(index, counts)?);
        }
        let vector = Tracked::constant(estimate.parameters());
        Ok(Self { part, estimate, vector, influence: None, drawn })
    }

    /// Whether a row's hazard is one relative risk times the baseline.
    pub(super) fn is_proportional(&self) -> bool {
        self.part.factors.is_empty() && self.estimate.shifts.is_empty()
    }

    /// With `bare`, it is the baseline that is selected, whatever the path's covariates.
    pub(super) fn select(
        &self,
        path: &Exposure,
        scope: &Scope,
        bare: bool,
    ) -> Result<Selection<'a>> {
        let (part, estimate, slack) = (self.part, &self.estimate, 1.0 + TIE_TOLERANCE);
        let (mut slopes, mut steps) = (part.fixed_slopes(&estimate.beta), Vec::new());
        if bare {
            slopes.fill(0.0);
        }
        let row = |piece| if bare { slopes.clone() } else { part.design_row(piece) };
        let rows: Vec<_> = path.pieces.iter().map(row).collect();
        for (index, (piece, row)) in path.pieces.iter().zip(&rows).enumerate() {
            let fixed: f64 = row.iter().zip(&slopes).map(|(x, slope)| x * slope).sum();
            let inside = |&point: &usize| {
                path.axes.iter().enumerate().all(|(side, &axis)| {
                    let time = part.sets.time(point, side);
                    let started = scope.start.is_none_or(|start| time > start * slack);
                    started && time <= scope.ends[axis] * slack && piece.covers(side, time)
                })
            };
            let constant = self.is_proportional().then(|| relative_risk(fixed));
            for point in part.points_through(piece, scope.ends[path.axes[0]]).filter(inside) {
                let varying =
                    |&(c, _): &(usize, _)| row[c] * part.varying_slope(&estimate.beta, c, point);
                let shift = estimate.shifts.get(point).unwrap_or(&0.0);
                let at_point =
                    || relative_risk(fixed - shift + part.factors.iter().map(varying).sum::<f64>());
                steps.push((point, index, constant.unwrap_or_else(at_point)));
            }
        }
        if path.pieces.len() > 1 {
            let place = |step: &Step| part.sets.places[step.0];
            steps.sort_by_key(place);
            let apart = steps.windows(2).all(|pair| place(&pair[0]) != place(&pair[1]));
            require(apart, "the pieces of a covariate path overlap")?;
        }
        Ok(Selection { part, steps, rows, parameters: self.vector.shared_values() })
    }

    /// The jumps of the cumulative hazard, (6) to (8) of Prentice and Zhao times the relative risk,
    /// with the axes in the profile's order. `vector` is the part's own, or stands in for it.
    pub(super) fn jumps(
        &self,
        path: &Exposure,
        selection: Selection<'a>,
        vector: &Tracked<'a>,
    ) -> Jumps<'a> {
        let mut sides: Vec<usize> = (0..path.axes.len()).collect();
        sides.sort_by_key(|&side| path.axes[side]);
        let steps = &selection.steps;
        let times = |side| steps.iter().map(|step| self.part.sets.time(step.0, side)).collect();
        let times = sides.into_iter().map(times).collect();
        let sizes = steps.iter().map(|&(d, _, risk)| self.estimate.jumps[d] * risk).collect();
        let work = (steps.len() + self.part.names.len()) as f64;
        Jumps::new(times, Tracked::step(sizes, &[vector], || selection).costing(work))
    }
}

/// The parts that some profiles need.
pub(super) struct Parts<'a> {
    pub(super) scope: Scope,
    pub(super) mode_is_tracked: bool,
    list: Vec<Option<Parameters<'a>>>,
}

impl<'a> Parts<'a> {
    pub(super) fn new(
        model: &'a HazardModel,
        profiles: &[Profile],
        mode: Mode,
        scope: &Scope,
    ) -> Result<Arc<Self>> {
        let message = "a start is for the curves of one outcome";
        require(scope.start.is_none() || scope.ends.len() == 1, message)?;
        let mode_is_tracked = matches!(mode, Mode::Tracked | Mode::Naive);
        let mut parts = Self { scope: scope.clone(), mode_is_tracked, list: Vec::new() };
        let mut strata: Vec<Option<Range<usize>>> = vec![None; model.parts.len()];
        for path in profiles.iter().flat_map(|profile| parts.needed(profile)) {
            for stratum in path.pieces.iter().map(|piece| piece.stratum) {
                let range = strata[path.part].get_or_insert(stratum..stratum + 1);
                *range = range.start.min(stratum)..range.end.max(stratum + 1);
            }
            strata[path.part].get_or_insert(0..1);
        }
        let one = |(index, range): (usize, Option<_>)| {
            range.map(|range| Parameters::new(model, index, mode, range)).transpose()
        };
        parts.list = match mode_is_tracked {
            true => strata.into_iter().enumerate().in_parallel(one)?,
            false => strata.into_iter().enumerate().map(one).collect::<Result<_>>()?,
        };
        Ok(Arc::new(parts))
    }

    /// Whether the quantity is a function of one cumulative hazard.
    pub(super) fn is_of_hazard(&self) -> bool {
        self.scope.quantity.is_of_hazard()
    }

    /// The exposures that the quantity needs. A bootstrap's band is laid over the steps of all.
    pub(super) fn needed<'p>(&self, profile: &'p Profile) -> &'p [Exposure] {
        let all = &profile.exposures;
        if self.mode_is_tracked && self.is_of_hazard() { &all[all.len() - 1..] } else { all }
    }

    pub(super) fn get(&self, part: usize) -> &Parameters<'a> {
        self.list[part].as_ref().expect("the part was among those of the profiles")
    }

    /// Whether the sample holds somebody from each stratum of a profile.
    pub(super) fn is_drawn(&self, profile: &Profile) -> bool {
        // A sample may well have nobody in some state.
        self.scope.wiring.is_some()
            || self.needed(profile).iter().all(|path| {
                let drawn = self.get(path.part).drawn.as_ref();
                drawn.is_none_or(|drawn| path.pieces.iter().all(|piece| drawn[piece.stratum]))
            })
    }

    /// The vector of each needed exposure's part.
    pub(super) fn vectors(&self, profile: &Profile) -> Vec<Tracked<'a>> {
        self.needed(profile).iter().map(|path| self.get(path.part).vector.clone()).collect()
    }

    /// A profile's surface, as a function of [`Self::vectors`].
    pub(super) fn surface(
        &self,
        profile: &Profile,
        vectors: &[Tracked<'a>],
    ) -> Result<Box<dyn Surface<'a> + 'a>> {
        let paths = self.needed(profile);
        let points = paths.iter().map(|path| self.get(path.part).part.sets.points()).sum::<usize>();
        let bytes = points * if self.mode_is_tracked { 400 } else { 160 };
        memory::require_on_each_thread("the surface", bytes as f64)?;
        let jumps = |(path, vector): (&Exposure, _)| {
            let fit = self.get(path.part);
            Ok((path.mask(), fit.jumps(path, fit.select(path, &self.scope, false)?, vector)))
        };
        let hazards: Vec<_> = paths.iter().zip(vectors).map(jumps).collect::<Result<_>>()?;
        let Scope { quantity, approximation, .. } = &self.scope;
        let is_joint = *quantity == Quantity::Survival || quantity.is_average();
        if profile.axes() == 2 && (paths.len() > 3 || !is_joint) && !self.is_of_hazard() {
            let message = "survival needs the hazard of every subset of its outcomes";
            let paired =
                Paired::of_hazards(hazards).ok_or_else(|| Error::Invalid(message.into()))?;
            return Ok(Box::new(paired));
        }
        if profile.axes() > 1 || self.is_of_hazard() {
            let surface = Volterra::new(profile.axes(), hazards);
            return Ok(Box::new(surface.with_approximation(approximation)));
        }
        let causes: Vec<_> = hazards.into_iter().map(|cause| cause.1).collect();
        let chain = Chain::of_causes(&causes, causes.len() - 1);
        Ok(Box::new(chain.wired(self.scope.wiring.as_deref(), profile.stratum())))
    }
}
