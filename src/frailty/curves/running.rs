//! The variance of a running sum of the baseline's steps at many times, with the parameters held.
//!
//! One solve gives the sum's exact covariance at one time, a *knot*, with itself at every time.
//! Between two knots the sum is a blend of theirs plus a *bridge* that is zero at both, and only the
//! bridge's own variance is then unknown. Over a short gap the frailties add next to nothing to it.
//! A gap is halved until a new knot bears that out.

use super::covariance::{Covariance, Leg};
use crate::common::*;
use crate::data::count_through;
use crate::numeric::distinct;
use crate::numeric::lanes::{WIDTH, ZERO};

/// The points that a path passes, leg by leg, with the bits of each leg's share of the largest risk.
/// All fixed profiles in one stratum have the same course.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Course(Vec<(Range<usize>, u64)>);

impl Course {
    /// Also gives that largest risk.
    pub(super) fn new(legs: &[Leg]) -> (Self, f64) {
        let most = legs.iter().map(|leg| leg.risk).fold(f64::MIN_POSITIVE, f64::max);
        let shares = legs.iter().map(|leg| (leg.points.clone(), (leg.risk / most).to_bits()));
        (Self(shares.collect()), most)
    }
}

/// The second moments of a course's sum up to the start, and from there to each time.
pub(super) struct Moments {
    before: f64,
    /// By time: the covariance with the sum before, and the variance.
    after: Vec<(f64, f64)>,
}

impl Moments {
    /// The variance of a combination of the sums before the start and after it.
    pub(super) fn variance(&self, time: usize, before: f64, after: f64) -> f64 {
        let (between, later) = self.after[time];
        (before * (before * self.before + 2.0 * after * between) + after * after * later).max(0.0)
    }
}

/// A course, with a *mark* at the start and at each distinct number of steps passed after it.
struct Marked {
    /// Each step, and its weight in the sum.
    steps: Vec<(usize, f64)>,
    /// By mark: the steps passed, and from the start the sum and its variance at known frailties.
    passed: Vec<usize>,
    sums: Vec<f64>,
    plain: Vec<f64>,
    /// By time: its mark.
    marks: Vec<usize>,
    /// See [`Covariance::tolerance`].
    tolerance: f64,
}

/// The marks from one knot to the next.
struct Gap {
    course: usize,
    first: usize,
    /// By mark: the covariances with the two knots.
    left: Vec<f64>,
    right: Vec<f64>,
    /// How far the gap that this is half of was out, as a share of the variance.
    miss: f64,
}

impl Gap {
    /// For a mark, counted within the gap: the right knot's share of the blend, and the variance of
    /// the bridge at known frailties.
    fn bridge(&self, course: &Marked, mark: usize) -> (f64, f64) {
        let [a, t, b] = [0, mark, self.left.len() - 1].map(|k| self.first + k);
        let (sums, plain) = (&course.sums, &course.plain);
        let share = (sums[t] - sums[a]) / (sums[b] - sums[a]).max(f64::MIN_POSITIVE);
        let (early, late) = (plain[t] - plain[a], plain[b] - plain[t]);
        (share, (1.0 - share).powi(2) * early + share.powi(2) * late)
    }

    fn foretold(&self, course: &Marked, mark: usize) -> f64 {
        let (share, bridge) = self.bridge(course, mark);
        let with_blend = |k: usize| (1.0 - share) * self.left[k] + share * self.right[k];
        let of_blend = (1.0 - share) * with_blend(0) + share * with_blend(self.left.len() - 1);
        2.0 * with_blend(mark) - of_blend + bridge
    }

    /// The inner mark with the longest bridge.
    fn middle(&self, course: &Marked) -> usize {
        let bridges = (1..self.left.len() - 1).map(|mark| (mark, self.bridge(course, mark).1));
        bridges.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |longest| longest.0)
    }

    /// Makes a knot of a mark with these covariances, and writes the variances that follow in `to`.
    /// It returns the halves that are still in doubt.
    fn split(&self, course: &Marked, mark: usize, knot: &[f64], to: &mut [f64]) -> Vec<Self> {
        let least = course.plain[if self.first > 0 { self.first } else { mark }];
        let miss = (knot[mark] - self.foretold(course, mark)).abs() / least;
        // One knot could be right by chance, so the one before must have been nearly right.
        let settled = miss <= course.tolerance && self.miss <= 100.0 * course.tolerance;
        let half = |marks: Range<usize>, left: &[f64], right: &[f64]| Self {
            course: self.course,
            first: self.first + marks.start,
            left: left[marks.clone()].to_vec(),
            right: right[marks].to_vec(),
            miss,
        };
        let halves =
            [half(0..mark + 1, &self.left, knot), half(mark..knot.len(), knot, &self.right)];
        to[self.first + mark] = knot[mark];
        for half in halves.iter().filter(|_| settled) {
            (1..half.left.len() - 1).for_each(|k| to[half.first + k] = half.foretold(course, k));
        }
        halves.into_iter().filter(|half| !settled && half.left.len() > 2).collect()
    }
}

/// The sum over some of a course's steps, and the marks at which its covariance is wanted.
struct Question<'c> {
    course: &'c Marked,
    steps: Range<usize>,
    marks: Range<usize>,
}

impl Covariance<'_> {
    /// The share of the variance by which a new knot may differ from what its gap foretold. Halving
    /// the gap divides that by about eight. It is looser where each solve costs more.
    fn tolerance(&self) -> f64 {
        (2e-10 * self.cohort.spells() as f64).clamp(1e-7, 2e-4)
    }

    fn marked(&self, course: &Course, start: Option<f64>, times: &[f64]) -> Result<Marked> {
        checkpoint()?;
        let (all, sets) = (&self.cohort.steps, &self.cohort.part.sets);
        let first = |point: usize| all.partition_point(|step| (step.point as usize) < point);
        let mut steps = Vec::new();
        for (points, share) in &course.0 {
            let leg = first(points.start)..first(points.end);
            steps.extend(leg.map(|step| (step, f64::from_bits(*share))));
        }
        let through = |time: f64| {
            let last = count_through(&sets.outcomes[0].times, time) as u32;
            steps.partition_point(|step| sets.places[all[step.0].point as usize][0] < last)
        };
        let begun = start.map_or(0, through);
        let by_time: Vec<usize> = times.iter().map(|&time| through(time).max(begun)).collect();
        let passed = distinct([&[begun], &by_time[..]].concat());
        let marks = by_time.iter().map(|count| passed.partition_point(|k| k < count)).collect();
        steps.truncate(passed[passed.len() - 1]);
        let sums = running(&steps, &passed, |(step, share)| share * self.sizes[step]);
        steps.iter_mut().for_each(|(step, share)| *share *= self.information.units[*step]);
        let plain = running(&steps, &passed, |(_, weight)| weight * weight);
        Ok(Marked { steps, passed, sums, plain, marks, tolerance: self.tolerance() })
    }

    /// For each question: the sum's variance, and its covariance with those from the start.
    fn answers(&self, questions: &[Question]) -> Result<Vec<(f64, Vec<f64>)>> {
        let four = |questions: &[Question]| {
            let mut vectors = vec![ZERO; self.sizes.len()];
            for (lane, question) in questions.iter().enumerate() {
                let steps = &question.course.steps[question.steps.clone()];
                steps.iter().for_each(|&(step, weight)| vectors[step][lane] = weight);
            }
            let solved = self.divide(vectors, self.tolerance() / 20.0)?;
            let answer = |(lane, Question { course, steps, marks }): (usize, &Question)| {
                let term = |(step, weight): (usize, f64)| weight * solved[step][lane];
                let variance = course.steps[steps.clone()].iter().copied().map(term).sum();
                let sums = running(&course.steps, &course.passed[..marks.end], term);
                (variance, sums[marks.start..].to_vec())
            };
            Ok(questions.iter().enumerate().map(answer).collect::<Vec<_>>())
        };
        Ok(questions.chunks(WIDTH).in_parallel(four)?.into_iter().flatten().collect())
    }

    /// The variance at each mark of each course.
    fn variances(&self, courses: &[Marked]) -> Result<Vec<Vec<f64>>> {
        let question = |course: usize, knot: usize, marks: Range<usize>| {
            let course = &courses[course];
            Question { course, steps: course.passed[0]..course.passed[knot], marks }
        };
        let ends = courses.iter().map(|course| course.passed.len()).enumerate();
        let last: Vec<_> = ends.map(|(course, end)| question(course, end - 1, 0..end)).collect();
        let (mut variances, mut gaps) = (Vec::new(), Vec::new());
        for (course, (_, right)) in self.answers(&last)?.into_iter().enumerate() {
            // It is right at both ends, and the rest is written over.
            variances.push(right.clone());
            let (left, miss) = (vec![0.0; right.len()], f64::INFINITY);
            gaps.extend((right.len() > 2).then_some(Gap { course, first: 0, left, right, miss }));
        }
        while !gaps.is_empty() {
            let middles: Vec<_> = gaps.iter().map(|gap| gap.middle(&courses[gap.course])).collect();
            let ask = |(gap, middle): (&Gap, &usize)| {
                question(gap.course, gap.first + middle, gap.first..gap.first + gap.left.len())
            };
            let answers = self.answers(&gaps.iter().zip(&middles).map(ask).collect::<Vec<_>>())?;
            let split = |((gap, middle), (_, knot)): ((&Gap, usize), (f64, Vec<f64>))| {
                gap.split(&courses[gap.course], middle, &knot, &mut variances[gap.course])
            };
            gaps = gaps.iter().zip(middles).zip(answers).flat_map(split).collect();
        }
        Ok(variances)
    }

    /// The moments of each course at the `times`.
    pub(super) fn moments(
        &self,
        courses: &[Course],
        start: Option<f64>,
        times: &[f64],
    ) -> Result<Vec<Moments>> {
        let points: usize =
            courses.iter().flat_map(|course| &course.0).map(|leg| leg.0.len()).sum();
        let steps = points as f64 * self.sizes.len() as f64 / self.cohort.part.sets.points() as f64;
        let values = courses.len() as f64 * times.len() as f64;
        memory::require("the curves' errors", 32.0 * steps + 128.0 * values)?;
        let courses = courses.iter().in_parallel(|course| self.marked(course, start, times))?;
        let before = courses.iter().map(|course| Question {
            course,
            steps: 0..course.passed[0],
            marks: 0..course.passed.len(),
        });
        let before = self.answers(&before.collect::<Vec<_>>())?;
        let each = courses.iter().zip(before).zip(self.variances(&courses)?);
        let moments = each.map(|((course, (before, between)), after)| Moments {
            before,
            after: course.marks.iter().map(|&mark| (between[mark], after[mark])).collect(),
        });
        Ok(moments.collect())
    }
}

/// The sum of a `term` of each step, from the first of the numbers `passed` to each.
fn running(
    steps: &[(usize, f64)],
    passed: &[usize],
    term: impl Fn((usize, f64)) -> f64,
) -> Vec<f64> {
    let mut sums = vec![0.0];
    for (k, ends) in passed.windows(2).enumerate() {
        sums.push(steps[ends[0]..ends[1]].iter().fold(sums[k], |sum, &step| sum + term(step)));
    }
    sums
}
