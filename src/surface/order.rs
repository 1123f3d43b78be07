//! Sums over the points that are strictly earlier on every one of two or three axes, where a
//! point's own term may depend on its sum.

use crate::common::*;
use crate::data::ordered;
use crate::influence::{Lane, Tracked, linear};
use crate::numeric::lanes::{ZERO, add, blend, scaled};

/// A sweep of the first axis, with a Fenwick tree on the second.
struct Sweep {
    /// Each point, its slot in the tree, and whether it is the last of those tied on the first axis.
    stops: Vec<(u32, u32, bool)>,
}

impl Sweep {
    fn new(points: &[u32], first: &[f64], second: &[f64]) -> Self {
        let sorted = |times: &[f64]| {
            let keys = points.iter().map(|&point| ordered(times[point as usize]));
            let mut keyed: Vec<(u64, usize)> = keys.zip(0..).collect();
            keyed.sort_unstable();
            keyed
        };
        let (mut slots, mut stops) = (vec![0; points.len()], Vec::with_capacity(points.len()));
        for (tied, slot) in sorted(second).chunk_by(|a, b| a.0 == b.0).zip(0..) {
            tied.iter().for_each(|&(_, k)| slots[k] = slot);
        }
        for tied in sorted(first).chunk_by(|a, b| a.0 == b.0) {
            let last = tied[tied.len() - 1].1;
            stops.extend(tied.iter().map(|&(_, k)| (points[k], slots[k], k == last)));
        }
        Self { stops }
    }

    fn run<const N: usize>(&self, mut settle: impl FnMut(usize, [f64; N]) -> [f64; N]) {
        let (mut tree, mut waiting) = (vec![[0.0; N]; self.stops.len() + 1], Vec::new());
        for &(point, slot, last) in &self.stops {
            let (mut sum, mut node) = ([0.0; N], slot as usize);
            while node > 0 {
                add(&mut sum, tree[node]);
                node &= node - 1;
            }
            waiting.push((slot as usize + 1, settle(point as usize, sum)));
            for (mut node, value) in waiting.drain(..if last { waiting.len() } else { 0 }) {
                while let Some(sum) = tree.get_mut(node) {
                    add(sum, value);
                    node += node & node.wrapping_neg();
                }
            }
        }
    }
}

/// In three dimensions the earlier half on the first axis is settled before its terms are carried
/// to the later half, by a sweep of the other two axes.
enum Stage {
    Settle(Vec<u32>),
    /// Points earlier than this on the first axis give, and the others take.
    Carry(f64, Sweep),
}

fn divide(times: &[Vec<f64>], points: &[u32], stages: &mut Vec<Stage>) {
    let time = |k: usize| times[0][points[k] as usize];
    let breaks = (1..points.len()).filter(|&k| time(k - 1) < time(k));
    let Some(middle) = breaks.min_by_key(|&k| k.abs_diff(points.len() / 2)) else {
        return stages.push(Stage::Settle(points.to_vec()));
    };
    divide(times, &points[..middle], stages);
    stages.push(Stage::Carry(time(middle), Sweep::new(points, &times[1], &times[2])));
    divide(times, &points[middle..], stages);
}

enum Course {
    Plane(Sweep),
    Space(Vec<f64>, Vec<Stage>),
}

impl Course {
    fn new(times: &[Vec<f64>]) -> Self {
        let mut points: Vec<u32> = (0..times[0].len() as u32).collect();
        if let [first, second] = times {
            return Self::Plane(Sweep::new(&points, first, second));
        }
        points.sort_by_key(|&point| ordered(times[0][point as usize]));
        let mut stages = Vec::new();
        divide(times, &points, &mut stages);
        Self::Space(times[0].clone(), stages)
    }

    /// Calls `settle(point, sum)` on each point, with the sum of what it returned for those before.
    fn run<const N: usize>(
        &self,
        mut settle: impl FnMut(usize, [f64; N]) -> [f64; N],
    ) -> Result<()> {
        let (first, stages) = match self {
            Self::Plane(sweep) => {
                sweep.run(settle);
                return checkpoint();
            }
            Self::Space(first, stages) => (first, stages),
        };
        // A point's sum, until it is settled, and then its term.
        let mut held = vec![[0.0; N]; first.len()];
        for stage in stages {
            checkpoint()?;
            match stage {
                Stage::Settle(points) => {
                    points.iter().map(|&k| k as usize).for_each(|k| held[k] = settle(k, held[k]));
                }
                Stage::Carry(middle, sweep) => sweep.run(|point, sum| {
                    if first[point] < *middle {
                        return held[point];
                    }
                    add(&mut held[point], sum);
                    [0.0; N]
                }),
            }
        }
        Ok(())
    }
}

/// Some points, sorted for such sums and, once a derivative needs them, for those over later points.
pub(crate) struct Order {
    times: Vec<Vec<f64>>,
    forwards: Course,
    backwards: OnceLock<Course>,
}

impl Order {
    /// `times` holds one vector for each axis.
    pub(crate) fn new(times: Vec<Vec<f64>>) -> Arc<Self> {
        Arc::new(Self { forwards: Course::new(&times), times, backwards: OnceLock::new() })
    }

    fn backwards(&self) -> &Course {
        let negated = |axis: &Vec<f64>| axis.iter().map(|t| -t).collect();
        self.backwards
            .get_or_init(|| Course::new(&self.times.iter().map(negated).collect::<Vec<_>>()))
    }

    /// For each point, the sum of the terms of those before it.
    pub(super) fn sums<'a>(self: Arc<Self>, terms: &Tracked<'a>) -> Result<Tracked<'a>> {
        fn over<const N: usize>(
            course: &Course,
            terms: &[[f64; N]],
            sums: &mut [[f64; N]],
        ) -> Result<()> {
            course.run(|point, sum| {
                add(&mut sums[point], sum);
                terms[point]
            })
        }
        let mut sums = vec![[0.0]; terms.len()];
        over(&self.forwards, terms.values().as_chunks().0, &mut sums)?;
        let derivative = linear(
            self,
            |order, changes| {
                let mut sums = vec![ZERO; changes[0].len()];
                over(&order.forwards, changes[0], &mut sums).map(|()| sums)
            },
            |order, loads, inputs| over(order.backwards(), loads, &mut inputs[0]),
        );
        let work = 15.0 * terms.len() as f64;
        Ok(Tracked::step(sums.into_flattened(), &[terms], || derivative).costing(work))
    }

    /// The solution of `x_p = base_p + Σ_{q before p} size_q x_q`.
    pub(crate) fn solve<'a>(
        self: &Arc<Self>,
        base: &Tracked<'a>,
        sizes: &Tracked<'a>,
    ) -> Result<Tracked<'a>> {
        let (mut solution, factors) = (base.values().to_vec(), sizes.values());
        self.forwards.run(|point, [sum]| {
            solution[point] += sum;
            [factors[point] * solution[point]]
        })?;
        let tracked = base.is_tracked() || sizes.is_tracked();
        let kept = if tracked { solution.clone() } else { Vec::new() };
        let derivative = linear(
            (Arc::clone(self), sizes.shared_values(), kept),
            |(order, sizes, solution), changes| {
                let mut moved: Vec<Lane> = changes[0].to_vec();
                order.forwards.run(|k, sum| {
                    add(&mut moved[k], sum);
                    blend(sizes[k], moved[k], solution[k], changes[1][k])
                })?;
                Ok(moved)
            },
            |(order, sizes, solution), loads, inputs| {
                order.backwards().run(|k, later| {
                    let mut load = loads[k];
                    if later != ZERO {
                        load = blend(1.0, load, sizes[k], later);
                        add(&mut inputs[1][k], scaled(later, solution[k]));
                    }
                    add(&mut inputs[0][k], load);
                    load
                })
            },
        );
        let work = (base.len() * 15usize.pow(self.times.len() as u32 - 1)) as f64;
        Ok(Tracked::step(solution, &[base, sizes], || derivative).costing(work))
    }
}
