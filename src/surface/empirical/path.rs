//! Joint survival of pairs that enter together, and only if both are free of their events then.
//!
//! The margins of such pairs are biased, but each step along this path is not. For `t1 ≤ t2`, go up
//! the diagonal to `t1` by the Kaplan-Meier estimate of the first event. Then follow the second
//! outcome to `t2`, among the pairs that are under observation and free of both at `t1`.

use super::{SurvivalOptions, check_groups, count_at_risk};
use crate::assumptions::ThinStretch;
use crate::common::*;
use crate::curves::{
    Behind, Curves, Family, Followed, Gap, Nature, Quantity, Scope, Source, Surface, Unseen,
};
use crate::data::{Groups, Lattice, Outcome, TIE_TOLERANCE, check_weights, count_through};
use crate::error::check_rows;
use crate::influence::{Mode, Tracked};
use crate::risk::RiskSets;
use crate::states::counting::{failing, hazard};
use crate::surface::grid::levels::Levels;

/// Ranked pairs, from which [`PathSurfaces`] reads joint survival.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathSurvival {
    /// The risk sets of the first event, with the groups as strata. The rest is in their order.
    first: RiskSets,
    outcomes: [Outcome; 2],
    weights: Vec<f64>,
    cluster: Groups,
}

impl PathSurvival {
    /// Two outcomes that no row lacks, with the same entry. The method of `options` is not used.
    ///
    /// # Errors
    /// If a row lacks an outcome or has two entries, or an option does not suit the rows.
    pub fn new(outcomes: [&Outcome; 2], options: SurvivalOptions) -> Result<Self> {
        let ([a, b], rows, slack) = (outcomes, outcomes[0].rows(), 1.0 + TIE_TOLERANCE);
        check_length("an outcome", rows, b.rows())?;
        let observed = (0..rows).map(|row| a.exit[row].min(b.exit[row]) > 0);
        check_rows("each outcome", "observed", observed)?;
        let tied = |x: f64, y: f64| x.max(y) <= x.min(y) * slack;
        let together = (0..rows).map(|row| tied(a.entry_time(row), b.entry_time(row)));
        check_rows("the entry", "the same for both outcomes", together)?;
        let weights = options.weights.as_ref().map(|weights| weights.view());
        check_weights(weights, rows)?;
        memory::require("the fit", 200.0 * rows as f64)?;
        let time: Vec<f64> = (0..rows).map(|row| a.time(row).min(b.time(row))).collect();
        let ends = |each: &Outcome, row| each.event[row] && tied(each.time(row), time[row]);
        let event: Vec<bool> = (0..rows).map(|row| ends(a, row) || ends(b, row)).collect();
        let late = |row: usize| if a.span(row).start > 0 { a.entry_time(row) } else { f64::NAN };
        let entry: Vec<f64> = (0..rows).map(late).collect();
        let first =
            Outcome::partly_observed(Some((&entry).into()), (&time).into(), (&event).into())?;
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        let groups = Groups::or_single(options.by, "by", rows)?;
        let (order, starts) = RiskSets::arrange(&[&first], &groups, |row| weight(row) > 0.0);
        Ok(Self {
            outcomes: outcomes.map(|outcome| outcome.take(&order)),
            weights: order.iter().map(|&row| weight(row as usize)).collect(),
            cluster: Groups::or_separate(options.cluster, "cluster", rows)?.take(&order),
            first: RiskSets::new(&[&first], order, starts)?,
        })
    }

    /// The pairs of a group that are under observation and free of both outcomes at a time.
    fn free_at(&self, group: usize, time: f64) -> impl Iterator<Item = usize> {
        let pair = &self.first.outcomes[0];
        let passed = count_through(&pair.times, time) as u32;
        self.first.rows_of(group).filter(move |&row| {
            let seen = pair.exit[row] > passed
                || (!pair.event[row] && pair.time(row) * (1.0 + TIE_TOLERANCE) >= time);
            seen && pair.span(row).start <= passed
        })
    }

    /// For the path to each point, on the diagonal and then beyond its turn.
    fn unseen(&self, group: usize, start: Option<f64>, points: &[[f64; 2]]) -> Unseen {
        let rows = self.first.rows_of(group);
        let last = self.outcomes.each_ref().map(|outcome| outcome.follow_up(rows.clone()).1);
        let diagonal = Followed { outcomes: vec![&self.first.outcomes[0]], rows };
        let turns: Vec<f64> = points.iter().map(|point| point[0].min(point[1])).collect();
        let mut ends = HashMap::new();
        let onwards = |(point, &turn): (&[f64; 2], &f64)| {
            let outcome = usize::from(point[1] > point[0]);
            let end = *ends.entry((outcome, turn.to_bits())).or_insert_with(|| {
                let rows = self.free_at(group, turn);
                rows.map(|row| self.outcomes[outcome].time(row)).fold(turn, f64::max)
            });
            // Past the end of all follow-up, the usual convention holds.
            let hidden = end < last[outcome];
            (point[outcome] > end * (1.0 + TIE_TOLERANCE) && hidden)
                .then_some((1.0, Gap::Path(turn, end)))
        };
        let all = diagonal.unseen(start, &turns);
        match self.first.outcomes[0].entry {
            Some(_) => all.or(&Unseen::of(points.iter().zip(&turns).map(onwards))),
            None => all,
        }
    }
}

/// Some groups of a [`PathSurvival`], as a [`Source`] of survival and conditional probabilities.
///
/// With a start, they are conditional on both members being free of their events at that time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PathSurfaces<M = Arc<PathSurvival>> {
    data: M,
    outcomes: Vec<usize>,
    groups: Vec<usize>,
}

impl<M: Borrow<PathSurvival>> PathSurfaces<M> {
    /// `data` may be a reference or an owner. Outcomes and groups are given by position.
    ///
    /// # Errors
    /// If `outcomes` or `groups` is empty or holds a position that does not exist.
    pub fn new(data: M, outcomes: Vec<usize>, groups: Vec<usize>) -> Result<Self> {
        let known = matches!(outcomes[..], [0 | 1] | [0, 1] | [1, 0]);
        require(known, "choose one or both outcomes of the estimate")?;
        check_groups(&groups, data.borrow().first.strata())?;
        Ok(Self { data, outcomes, groups })
    }

    /// The chosen outcomes in each of the chosen groups.
    fn followed(&self) -> Vec<Followed<'_>> {
        let data = self.data.borrow();
        let outcomes = || self.outcomes.iter().map(|&k| &data.outcomes[k]).collect();
        let of_group = |&k: &usize| Followed { outcomes: outcomes(), rows: data.first.rows_of(k) };
        self.groups.iter().map(of_group).collect()
    }
}

/// Every group's surface of both outcomes.
impl Curves for PathSurvival {
    fn source(&self) -> impl Source {
        let groups = (0..self.first.strata()).collect();
        PathSurfaces { data: self, outcomes: vec![0, 1], groups }
    }
}

impl<M: Borrow<PathSurvival> + Sync> Source for PathSurfaces<M> {
    fn surfaces(&self) -> usize {
        self.groups.len()
    }

    fn axes(&self) -> usize {
        self.outcomes.len()
    }

    fn clusters(&self) -> usize {
        self.data.borrow().cluster.count()
    }

    fn rows_at_risk(&self, at: ArrayView2<f64>) -> Result<Vec<usize>> {
        count_at_risk(&self.followed(), at)
    }

    fn thin_stretches(&self, start: Option<f64>) -> Result<Vec<Option<ThinStretch>>> {
        let first = &self.data.borrow().first;
        let found = self.groups.iter().filter_map(|&group| {
            first.outcomes[0].thin_stretch(first.rows_of(group), start.unwrap_or(0.0))
        });
        Ok(vec![found.min_by(|a, b| a.from.total_cmp(&b.from)); self.axes()])
    }

    fn stratum_clusters(&self, most: usize) -> Result<Vec<usize>> {
        let cluster = &self.data.borrow().cluster;
        Ok(self.followed().into_iter().map(|group| cluster.among(group.rows, most)).collect())
    }

    fn failure_times(&self, _: Option<usize>) -> Result<Vec<f64>> {
        require(self.axes() == 1, "failure times are listed for one outcome")?;
        let outcome = &self.data.borrow().outcomes[self.outcomes[0]];
        let rows = Vec::from_iter(0..outcome.rows() as u32);
        Ok(Levels::new(outcome, &rows, f64::INFINITY).times)
    }

    fn follow_up(&self) -> Result<Vec<(f64, f64)>> {
        let span = |group: Followed| group.outcomes[0].follow_up(group.rows);
        Ok(self.followed().into_iter().map(span).collect())
    }

    fn failures(&self, at: ArrayView2<f64>, _: bool) -> Result<Vec<usize>> {
        let counts = self.followed().into_iter().map(|group| group.single_failures(at));
        Ok(counts.collect::<Result<Vec<_>>>()?.concat())
    }

    fn unseen(&self, scope: &Scope, at: ArrayView2<f64>) -> Result<Unseen> {
        let origin = scope.start.unwrap_or(0.0);
        let points = |axes: &[usize]| -> Vec<[f64; 2]> {
            let mut points = vec![[origin; 2]; at.nrows()];
            for &axis in axes {
                let times = points.iter_mut().zip(at.column(axis));
                times.for_each(|(point, t)| point[self.outcomes[axis]] = t.max(origin));
            }
            points
        };
        // A conditional probability divides by a margin, which has a path of its own.
        let mut paths = vec![points(&[0, 1][..self.axes()])];
        paths.extend(scope.quantity.given().map(|axis| points(&[axis])));
        let of_group = |&group: &usize| {
            let each = paths.iter().map(|path| self.data.borrow().unseen(group, scope.start, path));
            each.fold(Unseen::default(), |all, more| all.or(&more))
        };
        Ok(Unseen::concat(&self.groups.iter().map(of_group).collect::<Vec<_>>(), at.nrows()))
    }

    fn nature(&self) -> Nature {
        let behind = Behind::of_groups(self.data.borrow().first.strata());
        Nature { takes_start: true, behind, ..Nature::default() }
    }

    fn fit(&self, mode: Mode, scope: &Scope) -> Result<Box<dyn Family<'_> + '_>> {
        let (data, start) = (self.data.borrow(), scope.start.unwrap_or(f64::NEG_INFINITY));
        let (sets, weights) = (&data.first, mode.row_weights(&data.weights, &data.cluster)?);
        let failures = failing(sets, &weights, |_| true);
        let hazards = hazard(&failures, &weights.at_risk(&sets.sweeps, sets.points()));
        let (outcomes, groups) = (&self.outcomes, &self.groups);
        Ok(Box::new(Paths { data, outcomes, groups, weights, hazards, start }))
    }
}

/// As a surface, it is the first of its groups.
#[derive(Clone)]
struct Paths<'a> {
    data: &'a PathSurvival,
    outcomes: &'a [usize],
    groups: &'a [usize],
    weights: Tracked<'a>,
    /// Of the first event.
    hazards: Tracked<'a>,
    start: f64,
}

impl<'a> Family<'a> for Paths<'a> {
    fn surface(&self, index: usize) -> Result<Box<dyn Surface<'a> + 'a>> {
        Ok(Box::new(Self { groups: &self.groups[index..], ..self.clone() }))
    }

    fn units(&self, index: usize) -> usize {
        self.data.cluster.among(self.data.first.rows_of(self.groups[index]), usize::MAX)
    }
}

impl<'a> Paths<'a> {
    /// The survival of one outcome from `from` to each of `times`, among the pairs that are under
    /// observation and free of both at `from`. NaN if there are none.
    fn onwards(&self, outcome: usize, from: f64, times: &[f64]) -> Tracked<'a> {
        let drawn = |&row: &usize| self.weights.values()[row] > 0.0;
        let rows = self.data.free_at(self.groups[0], from).filter(drawn);
        let rows: Vec<u32> = rows.map(|row| row as u32).collect();
        if rows.is_empty() {
            return Tracked::constant(vec![f64::NAN; times.len()]);
        }
        let end = times.iter().copied().fold(from, f64::max);
        let levels = Levels::new(&self.data.outcomes[outcome], &rows, end);
        levels.tracked_survival(&self.weights.take(rows), times)
    }

    fn survival(&self, lattice: &Lattice) -> Result<Tracked<'a>> {
        let (first, mut axes) = (&self.data.first, [vec![self.start], vec![self.start]]);
        for (times, &outcome) in lattice.axes.iter().zip(self.outcomes) {
            axes[outcome] = times.iter().map(|t| t.max(self.start)).collect();
        }
        let points = first.points_of(self.groups[0]);
        let times: Vec<f64> = points.clone().map(|point| first.time(point, 0)).collect();
        let skipped = count_through(&times, self.start);
        let diagonal = self.hazards.slice(points.start + skipped..points.end).product_limit();
        let turns = if self.weights.is_tracked() { axes[0].len() + axes[1].len() } else { 1 };
        memory::require("the paths", (40 * turns * first.rows_of(self.groups[0]).len()) as f64)?;
        let cell = |places: [usize; 2]| {
            self.outcomes.iter().fold(0, |cell, &k| cell * axes[k].len() + places[k]) as u32
        };
        let (mut cells, mut turned, mut onwards) = (Vec::new(), Vec::new(), Vec::new());
        for (side, other) in [(0, 1), (1, 0)] {
            for (place, &from) in axes[side].iter().enumerate() {
                checkpoint()?;
                // A cell on the diagonal belongs to the first side.
                let level = axes[other].partition_point(|&t| t < from);
                let later = axes[other].partition_point(|&t| t <= from);
                let cut = if side == 0 { level } else { later }..axes[other].len();
                onwards.push(Tracked::constant(vec![1.0; later - cut.start]));
                let beyond = &axes[other][later..];
                onwards.extend((!beyond.is_empty()).then(|| self.onwards(other, from, beyond)));
                let turn = (count_through(&times, from) - skipped) as u32;
                turned.resize(turned.len() + cut.len(), turn);
                cells.extend(cut.map(|k| cell(if side == 0 { [place, k] } else { [k, place] })));
            }
        }
        let values = diagonal.take(turned).zip(&Tracked::concat(&onwards), |a, b| {
            if a > 0.0 { (a * b, b, a) } else { (0.0, 0.0, 0.0) }
        });
        Ok(values.sum_into(cells, lattice.cells()))
    }
}

impl<'a> Surface<'a> for Paths<'a> {
    fn read(&self, quantity: Quantity, lattice: &Lattice) -> Result<Tracked<'a>> {
        match quantity {
            Quantity::Survival => self.survival(lattice),
            _ if quantity.given().is_some() => quantity.derive(self, lattice),
            _ => Err(Error::Invalid("the path estimator gives survival and conditional probabilities only; for the double failure hazard, use joint_cox".into())),
        }
    }

    /// Whoever enters or leaves changes the pairs that a later path follows.
    fn steps(&self, _: usize) -> Vec<f64> {
        let rows = self.data.first.rows_of(self.groups[0]);
        let spells = self.data.outcomes.iter().flat_map(|outcome| {
            rows.clone().flat_map(|row| [outcome.entry_time(row), outcome.time(row)])
        });
        Lattice::new(vec![spells.collect()]).axes.remove(0)
    }
}
