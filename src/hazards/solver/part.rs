//! One proportional hazards model, on one, two or three time axes, made ready for the solver.

use rayon::prelude::*;

use super::expansion::Factor;
use super::layers::Changing;
use super::levels::Compact;
use crate::common::*;
use crate::data::{Column, Groups, Standardized, check_weights};
use crate::hazards::{Hazard, Ties, Varying};
use crate::influence::{Tracked, linear};
use crate::numeric::lanes::{Panels, ZERO, add};
use crate::risk::{MAX_AXES, RiskSets};

/// A column of the design times a function of the failure point.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Term {
    pub(crate) column: usize,
    /// Zero for the constant one; otherwise one more than its place in [`Terms::functions`].
    pub(crate) function: usize,
    /// The term in the caller's units, divided by the term in the solver's.
    pub(crate) scale: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(crate) list: Vec<Term>,
    /// Values by point, scaled to at most one in size.
    pub(crate) functions: Vec<Vec<f64>>,
}

impl Terms {
    #[inline(always)]
    pub(crate) fn at(&self, function: usize, point: usize) -> f64 {
        if function == 0 { 1.0 } else { self.functions[function - 1][point] }
    }

    /// Adds the term `column × values`.
    pub(crate) fn push(&mut self, column: usize, column_scale: f64, mut values: Vec<f64>) {
        let size = values.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
        values.iter_mut().for_each(|value| *value /= size);
        let place = self.functions.iter().position(|other| *other == values).unwrap_or_else(|| {
            self.functions.push(values);
            self.functions.len() - 1
        });
        self.list.push(Term { column, function: place + 1, scale: column_scale * size });
    }

    pub(crate) fn scales(&self) -> Array1<f64> {
        self.list.iter().map(|term| term.scale).collect()
    }
}

/// Case weights, in the order of the risk sets' rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Weights {
    pub(crate) values: Vec<f64>,
    /// In a bootstrap sample, how many times each row was drawn. `values` includes this.
    pub(crate) copies: Option<Vec<f64>>,
    /// Further factors, which make a weight change with time.
    pub(crate) changing: Option<Changing>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) name: String,
    pub(crate) names: Vec<String>,
    pub(crate) input_rows: usize,
    pub(crate) sets: RiskSets,
    /// After the ones: the covariates, the offset if any, then the columns of the varying terms.
    pub(crate) design: Standardized,
    pub(crate) terms: Terms,
    pub(crate) offset: Option<usize>,
    /// The distinct columns of the varying terms.
    pub(crate) factors: Vec<(usize, Factor)>,
    pub(crate) weights: Weights,
    pub(crate) cluster: Groups,
    pub(crate) ties: Ties,
    /// Whether some rows are further events at the time of another.
    pub(crate) repeats: bool,
    /// Present if `design` has no rows, since it holds the indicators of many levels.
    pub(crate) compact: Option<Compact>,
    /// The same part with those rows, once they are needed.
    #[serde(skip)]
    pub(super) with_indicators: OnceLock<Box<Part>>,
}

/// A checked specification, with its rows in order.
struct Draft<'a> {
    /// Its covariates are followed by any offset, and then by the columns of the varying terms.
    hazard: Hazard<'a>,
    /// The number of covariates, and of those and the offset.
    fixed: usize,
    local: usize,
    varying_columns: Vec<usize>,
    cluster: Groups,
    order: Vec<u32>,
    starts: Vec<u32>,
}

impl<'a> Draft<'a> {
    fn new(hazard: Hazard<'a>) -> Result<Self> {
        let Hazard { name, outcomes, covariates: mut all, mut options } = hazard;
        // The levels of factors are terms too, though they join the columns later.
        options.may_be_empty &= std::mem::take(&mut all.levels).is_empty();
        require((1..=MAX_AXES).contains(&outcomes.len()), "a part has one to three outcomes")?;
        let rows = outcomes[0].rows();
        outcomes.iter().try_for_each(|outcome| check_length("an outcome", rows, outcome.rows()))?;
        let mut late = outcomes.iter().filter(|outcome| outcome.entry.is_some());
        let repeats = late.any(|outcome| (0..rows).any(|row| outcome.is_repeat(row)));
        let message = "several events of a subject at one time need a model of recurrent events";
        require(options.repeats || !repeats, message)?;
        options.repeats = repeats;
        let fixed = all.names.len();
        if let Some(offset) = options.offset.take() {
            all = all.with("offset", offset);
        }
        let local = all.names.len();
        let mut varying_columns = Vec::new();
        for term in &options.varying {
            let message = format!("term '{}' does not suit part '{name}'", term.name);
            require(term.applies_to(&name, outcomes.len()), &message)?;
            let known = all.columns[local..].iter().position(|column| *column == term.column);
            varying_columns.push(1 + known.map_or(all.names.len(), |place| local + place));
            if known.is_none() {
                all = all.with(&term.name, term.column.clone());
            }
        }
        all.check(rows)?;
        options.settle_plainly(&outcomes)?;
        let weights = options.weights.as_ref().map(|weights| weights.view());
        check_weights(weights, rows)?;
        let strata = Groups::or_single(options.strata.take(), "strata", rows)?;
        let cluster = Groups::or_separate(options.cluster.take(), "cluster", rows)?;
        let (order, starts) =
            RiskSets::arrange(&outcomes, &strata, |row| weights.is_none_or(|w| w[row] > 0.0));
        let hazard = Hazard { name, outcomes, covariates: all, options };
        Ok(Self { hazard, fixed, local, varying_columns, cluster, order, starts })
    }

    fn has_design_of(&self, other: &Draft) -> bool {
        let place = |column: &Column| (column.as_ptr(), column.strides()[0]);
        let places =
            |draft: &Draft| Vec::from_iter(draft.hazard.covariates.columns.iter().map(place));
        places(self) == places(other)
            && (self.local, &self.starts, &self.order) == (other.local, &other.starts, &other.order)
    }

    fn finish(self, sets: RiskSets, design: Standardized) -> Result<Part> {
        let Self { hazard, fixed, local, varying_columns, cluster, .. } = self;
        let input_rows = hazard.rows();
        let Hazard { name, outcomes, covariates: all, options } = hazard;
        let varying = options.varying.iter().map(|term| &term.name);
        let names: Vec<_> = all.names[..fixed].iter().chain(varying).cloned().collect();
        let weights = options.weights.as_ref();
        if sets.points() == 0 && !(options.may_be_empty && names.is_empty() && sets.rows() > 0) {
            let kind = ["events", "double failures", "triple failures"][outcomes.len() - 1];
            return Err(Error::NoEvents { part: name, kind });
        }
        let plain = |column| Term { column, function: 0, scale: design.scale[column] };
        let mut terms = Terms { list: (1..=fixed).map(plain).collect(), functions: Vec::new() };
        for (term, column) in options.varying.iter().zip(varying_columns) {
            terms.push(column, design.scale[column], function_values(term, &sets)?);
        }
        let factor = |column| Factor::new(tabulate(sets.rows(), |k| design.panels.get(k, column)));
        let values = tabulate(sets.rows(), |k| weights.map_or(1.0, |w| w[sets.order[k] as usize]));
        Ok(Part {
            name,
            compact: None,
            with_indicators: OnceLock::new(),
            names,
            input_rows,
            terms,
            offset: (local > fixed).then_some(local),
            factors: (local + 1..=all.names.len()).map(|c| (c, factor(c))).collect(),
            weights: Weights { values, copies: None, changing: None },
            cluster: cluster.take(&sets.order),
            ties: options.ties,
            repeats: options.repeats,
            sets,
            design,
        })
    }
}

impl Part {
    /// The part of a specification's plain columns.
    pub(crate) fn new(hazard: Hazard) -> Result<Self> {
        Self::several(vec![hazard]).remove(0)
    }

    /// Several of those. Parts whose columns and first axis are the same share one design.
    pub(crate) fn several(hazards: Vec<Hazard>) -> Vec<Result<Self>> {
        let drafts: Vec<_> = hazards.into_par_iter().map(Draft::new).collect();
        let draft = |k: usize| drafts[k].as_ref().map_err(Error::clone);
        let alike = |a: &Draft, j: usize| drafts[j].as_ref().is_ok_and(|b| a.has_design_of(b));
        let first = |k| draft(k).ok().and_then(|a| (0..k).find(|&j| alike(a, j))).unwrap_or(k);
        let firsts: Vec<usize> = (0..drafts.len()).map(first).collect();
        let each = || (0..drafts.len()).into_par_iter().with_max_len(1);
        let design = |Draft { hazard, order, starts, local, .. }: &Draft| {
            Standardized::new(&hazard.covariates.views(), order, starts, *local)
        };
        let sets = |a: &Draft| RiskSets::new(&a.hazard.outcomes, a.order.clone(), a.starts.clone());
        let (designs, sets): (Vec<_>, Vec<_>) = rayon::join(
            || each().map(|k| (firsts[k] == k).then(|| design(draft(k)?))).collect(),
            || each().map(|k| sets(draft(k)?)).collect(),
        );
        let finish = |((draft, sets), first): ((Result<Draft>, Result<_>), usize)| {
            draft?.finish(sets?, designs[first].clone().expect("each first part has a design")?)
        };
        drafts.into_par_iter().zip(sets).zip(firsts).map(finish).collect()
    }

    /// The number of terms that do not vary with time. They come first.
    pub(crate) fn fixed_terms(&self) -> usize {
        self.terms.list.iter().filter(|term| term.function == 0).count()
    }

    fn with_fixed_block(&self, scales: &Array1<f64>, block: &Array2<f64>) -> Array2<f64> {
        let mut matrix = Array2::from_diag(scales);
        matrix.slice_mut(s![..block.nrows(), ..block.nrows()]).assign(block);
        matrix
    }

    /// Takes the solver's coefficients to the caller's.
    pub(crate) fn to_caller(&self) -> Array2<f64> {
        let block = self.design.to_caller(self.fixed_terms());
        self.with_fixed_block(&self.terms.scales().recip(), &block)
    }

    /// Takes the caller's coefficients to the solver's.
    pub(crate) fn to_solver(&self) -> Array2<f64> {
        self.with_fixed_block(&self.terms.scales(), &self.design.to_solver(self.fixed_terms()))
    }

    /// The relative risk of each of some rows of the design, from the terms that do not vary.
    pub(crate) fn relative_risks<'a>(
        &self,
        rows: impl Borrow<Panels> + Send + Sync + 'a,
        parameters: &Tracked<'a>,
    ) -> Tracked<'a> {
        let (fixed, count) = (self.fixed_terms(), rows.borrow().0[0].len());
        let slopes = self.fixed_slopes(&parameters.values()[..self.names.len()].to_vec().into());
        let predictors = tabulate(count, |row| rows.borrow().dot_row(row, &slopes));
        let derivative = linear(
            rows,
            move |rows, changes| {
                let mut moved = vec![ZERO; count];
                let mut by_column = vec![ZERO; rows.borrow().width()];
                by_column[1..=fixed].copy_from_slice(changes[0]);
                rows.borrow().add_product(&by_column, &mut moved);
                Ok(moved)
            },
            |rows, loads, inputs| {
                let sums = rows.borrow().cross(loads)?;
                for (sum, term) in inputs[0].iter_mut().zip(sums.outer_iter().skip(1)) {
                    add(sum, std::array::from_fn(|k| term[k]));
                }
                Ok(())
            },
        );
        let predictors = Tracked::step(predictors, &[&parameters.slice(0..fixed)], || derivative);
        predictors.costing((count * fixed) as f64).map(|predictor| {
            let risk = relative_risk(predictor);
            (risk, risk)
        })
    }

    /// The weights in a bootstrap sample that holds each cluster `counts` times.
    pub(crate) fn resampled(&self, counts: &[f64]) -> Weights {
        let copies: Vec<f64> = self.cluster.codes.iter().map(|&c| counts[c as usize]).collect();
        let values = self.weights.values.iter().zip(&copies).map(|(w, n)| w * n).collect();
        Weights { values, copies: Some(copies), changing: None }
    }
}

/// Capped, so that an extreme profile gives a vast hazard and not infinity times zero.
pub(crate) fn relative_risk(predictor: f64) -> f64 {
    predictor.min(300.0).exp()
}

/// A varying term's function at each failure point.
fn function_values(term: &Varying, sets: &RiskSets) -> Result<Vec<f64>> {
    let axis = |axis| (0..sets.points()).map(|point| sets.time(point, axis)).collect();
    let times: Vec<Vec<f64>> = (0..term.axes).map(axis).collect();
    let values = (term.function)(&times)?;
    check_length(&format!("the function of '{}'", term.name), sets.points(), values.len())?;
    let Some(point) = values.iter().position(|v| !v.is_finite()) else {
        return Ok(values);
    };
    let at: Vec<f64> = times.iter().map(|axis| axis[point]).collect();
    Err(Error::Invalid(format!(
        "the function of '{}' is {} at the failure time {at:?}; it must be finite at every \
         failure, so for a logarithm add a constant to the time",
        term.name, values[point]
    )))
}
