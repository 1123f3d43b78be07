//! The parts of a model under one weighting of the clusters, and their jumps at a profile.

use super::profile::{Exposure, Profile};
use crate::common::*;
use crate::curves::{Quantity, Scope, Surface};
use crate::data::TIE_TOLERANCE;
use crate::hazards::HazardModel;
use crate::hazards::solver::fitted::Estimate;
use crate::hazards::solver::influence::Influence;
use crate::hazards::solver::part::{Part, relative_risk};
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

/// The failure points that an exposure meets, in order of time.
pub(super) struct Selection<'a> {
    part: &'a Part,
    /// Each point, the piece that it falls in, and the relative risk there.
    pub(super) steps: Vec<(usize, usize, f64)>,
    /// Each piece's covariates, as a row of the design.
    pub(super) rows: Vec<Vec<f64>>,
    parameters: Arc<Vec<f64>>,
}

impl Selection<'_> {
    /// Calls `visit(term, value)` for each term that varies, at one step.
    #[inline(always)]
    fn varying(
        &self,
        fixed: usize,
        (point, piece): (usize, usize),
        mut visit: impl FnMut(usize, f64),
    ) {
        let terms = &self.part.terms;
        for (j, term) in terms.list.iter().enumerate().skip(fixed) {
            visit(j, self.rows[piece][term.column] * terms.at(term.function, point));
        }
    }
}

impl Derivative for Selection<'_> {
    fn forward(&self, changes: &[&[Lane]]) -> Result<Vec<Lane>> {
        let (fixed, (beta, jumps)) =
            (self.part.fixed_terms(), changes[0].split_at(self.part.names.len()));
        let of_piece =
            |row: &Vec<f64>| (0..fixed).fold(ZERO, |sum, j| blend(1.0, sum, row[j + 1], beta[j]));
        let predictors: Vec<Lane> = self.rows.iter().map(of_piece).collect();
        let moved = |&(point, piece, risk): &(usize, usize, f64)| {
            let mut predictor = predictors[piece];
            self.varying(fixed, (point, piece), |j, value| {
                add(&mut predictor, scaled(beta[j], value))
            });
            blend(risk, jumps[point], risk * self.parameters[beta.len() + point], predictor)
        };
        Ok(self.steps.iter().map(moved).collect())
    }

    fn reverse(&self, loads: &[Lane], inputs: &mut [Vec<Lane>]) -> Result<()> {
        let (fixed, (beta, jumps)) =
            (self.part.fixed_terms(), inputs[0].split_at_mut(self.part.names.len()));
        let mut predictors = vec![ZERO; self.rows.len()];
        for (&(point, piece, risk), &load) in self.steps.iter().zip(loads) {
            add(&mut jumps[point], scaled(load, risk));
            let load = scaled(load, risk * self.parameters[beta.len() + point]);
            add(&mut predictors[piece], load);
            self.varying(fixed, (point, piece), |j, value| add(&mut beta[j], scaled(load, value)));
        }
        for (row, load) in self.rows.iter().zip(predictors) {
            (0..fixed).for_each(|j| add(&mut beta[j], scaled(load, row[j + 1])));
        }
        Ok(())
    }
}

impl<'a> Parameters<'a> {
    fn new(model: &'a HazardModel, index: usize, mode: Mode, strata: Range<usize>) -> Result<Self> {
        let (part, mut estimate) =
            (&model.parts[index].part, Cow::Borrowed(&model.parts[index].estimate));
        if matches!(mode, Mode::Tracked | Mode::Naive) {
            let (influence, vector) = model.parameters(index, mode, strata)?;
            return Ok(Self { part, estimate, vector, influence: Some(influence), drawn: None });
        }
        let mut drawn = None;
        if let Mode::Replicate(counts) = mode {
            let present = |row: usize| counts[part.cluster.codes[row] as usize] > 0.0;
            drawn =
                Some((0..part.sets.strata()).map(|s| part.sets.rows_of(s).any(present)).collect());
            estimate = Cow::Owned(model.refit(index, counts)?);
        }
        Ok(Self {
            part,
            vector: Tracked::constant(estimate.parameters()),
            estimate,
            influence: None,
            drawn,
        })
    }

    /// Whether a row's hazard is one relative risk times the baseline.
    pub(super) fn is_proportional(&self) -> bool {
        self.part.factors.is_empty() && self.estimate.shifts.is_empty()
    }

    /// With no `rows`, it is the baseline that is selected.
    pub(super) fn select(
        &self,
        path: &Exposure,
        scope: &Scope,
        rows: Option<Vec<Vec<f64>>>,
    ) -> Result<Selection<'a>> {
        let (part, estimate, slack) = (self.part, &self.estimate, 1.0 + TIE_TOLERANCE);
        let (mut slopes, mut steps) = (part.fixed_slopes(&estimate.beta), Vec::new());
        let rows = rows.unwrap_or_else(|| {
            slopes.fill(0.0);
            vec![slopes.clone(); path.pieces.len()]
        });
        for (index, (piece, row)) in path.pieces.iter().zip(&rows).enumerate() {
            let fixed: f64 = row.iter().zip(&slopes).map(|(x, slope)| x * slope).sum();
            let inside = |&point: &usize| {
                path.axes.iter().enumerate().all(|(own, &axis)| {
                    let time = part.sets.time(point, own);
                    let started = scope.start.is_none_or(|start| time > start * slack);
                    started && time <= scope.ends[axis] * slack && piece.covers(own, time)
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
            let place = |step: &(usize, usize, f64)| part.sets.places[step.0];
            steps.sort_by_key(place);
            let apart = steps.windows(2).all(|pair| place(&pair[0]) != place(&pair[1]));
            require(apart, "the pieces of a covariate path overlap")?;
        }
        Ok(Selection { part, steps, rows, parameters: self.vector.shared_values() })
    }

    pub(super) fn rows(&self, path: &Exposure) -> Option<Vec<Vec<f64>>> {
        Some(path.pieces.iter().map(|piece| self.part.design_row(piece)).collect())
    }

    /// The jumps of the cumulative hazard, (6) to (8) of Prentice and Zhao times the relative risk,
    /// with the axes in the profile's order. `vector` is the part's own, or stands in for it.
    pub(super) fn jumps(
        &self,
        path: &Exposure,
        selection: Selection<'a>,
        vector: &Tracked<'a>,
    ) -> Jumps<'a> {
        let mut own: Vec<usize> = (0..path.axes.len()).collect();
        own.sort_by_key(|&own| path.axes[own]);
        let steps = &selection.steps;
        let times = |own| steps.iter().map(|step| self.part.sets.time(step.0, own)).collect();
        let times = own.into_iter().map(times).collect();
        let sizes =
            steps.iter().map(|&(point, _, risk)| self.estimate.jumps[point] * risk).collect();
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
        require(
            scope.start.is_none() || scope.ends.len() == 1,
            "a start is for the curves of one outcome",
        )?;
        let mode_is_tracked = matches!(mode, Mode::Tracked | Mode::Naive);
        let mut parts = Self { scope: scope.clone(), mode_is_tracked, list: Vec::new() };
        let mut strata: Vec<Option<Range<usize>>> = vec![None; model.parts.len()];
        for path in profiles.iter().flat_map(|profile| parts.needed(profile)) {
            for stratum in path.pieces.iter().map(|piece| piece.stratum) {
                let own = strata[path.part].get_or_insert(stratum..stratum + 1);
                *own = own.start.min(stratum)..own.end.max(stratum + 1);
            }
            strata[path.part].get_or_insert(0..1);
        }
        let one = |(index, own): (usize, Option<_>)| {
            own.map(|own| Parameters::new(model, index, mode, own)).transpose()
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
        self.needed(profile).iter().all(|path| {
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
            let own = self.get(path.part);
            Ok((
                path.mask(),
                own.jumps(path, own.select(path, &self.scope, own.rows(path))?, vector),
            ))
        };
        let hazards: Vec<_> = paths.iter().zip(vectors).map(jumps).collect::<Result<_>>()?;
        let of_causes = paths.len() > 3
            || !(matches!(self.scope.quantity, Quantity::Survival)
                || self.scope.quantity.is_average());
        if profile.axes() == 2 && of_causes && !self.is_of_hazard() {
            let lacking = || {
                Error::Invalid("survival needs the hazard of every subset of its outcomes".into())
            };
            return Ok(Box::new(Paired::of_hazards(hazards).ok_or_else(lacking)?));
        }
        if profile.axes() > 1 || self.is_of_hazard() {
            return Ok(Box::new(
                Volterra::new(profile.axes(), hazards)
                    .with_approximation(&self.scope.approximation),
            ));
        }
        let causes: Vec<_> = hazards.into_iter().map(|own| own.1).collect();
        Ok(Box::new(Chain::of_causes(&causes, causes.len() - 1)))
    }
}
