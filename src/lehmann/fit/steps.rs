//! The two steps of section 4.3.2.

use super::LehmannFit;
use crate::common::*;
use crate::lehmann::equations::{Block, Equation, solve};
use crate::lehmann::{Link, Working};
use crate::numeric::newton::Convergence;
use crate::surface::jackknife;

pub(super) struct Solution {
    pub(super) theta: Array1<f64>,
    pub(super) convergence: Convergence,
    pub(super) blocks: [Block; 3],
    /// Each block's responses.
    pub(super) responses: [Vec<Vec<f64>>; 3],
    /// In the generalized model, the pseudo-observations behind the ratios.
    joint: Option<Vec<Vec<f64>>>,
}

fn mean(values: &[f64], counts: &[f64]) -> f64 {
    values.iter().zip(counts).map(|(value, count)| value * count).sum::<f64>()
        / counts.iter().sum::<f64>()
}

impl LehmannFit {
    /// The blocks of the first or of the second step.
    fn blocks_of(&self, step: usize) -> &'static [usize] {
        if self.is_simple() == (step == 0) { &[2] } else { &[0, 1] }
    }

    pub(super) fn equations<'s>(&'s self, fit: &'s Solution, step: usize) -> Vec<Equation<'s>> {
        let equation = |&k: &usize| {
            let block = &fit.blocks[k];
            Equation::new(block, &self.designs[block.design], &fit.responses[k], &fit.theta)
        };
        self.blocks_of(step).iter().map(equation).collect()
    }

    fn pseudo_observations(&self, counts: &[f64]) -> Result<[Vec<Vec<f64>>; 3]> {
        let layout = &self.layout;
        let mut at: Vec<[f64; 2]> = layout.active(0).map(|&t| [t, f64::NEG_INFINITY]).collect();
        at.extend(layout.active(1).map(|&t| [f64::NEG_INFINITY, t]));
        at.extend(layout.points.outer_iter().map(|point| [point[0], point[1]]));
        let mut first = jackknife(self.outcomes.each_ref(), counts, ndarray::aview2(&at))?;
        let joint = first.split_off(at.len() - layout.places.len());
        let second = first.split_off(layout.active(0).len());
        Ok([first, second, joint])
    }

    /// Refuses a point at which nobody has failed, or nobody is known to survive.
    fn check_points(&self, joint: &[Vec<f64>]) -> Result<()> {
        let flat = |values: &Vec<f64>| {
            values.iter().all(|&v| v == 1.0) || values.iter().all(|&v| v <= 0.0)
        };
        joint.iter().position(flat).map_or(Ok(()), |k| {
            Err(Error::Invalid(format!(
                "the estimated survival at {} is 0 or 1, so it cannot be regressed; choose points \
                 after the first failure, with subjects still at risk",
                self.layout.points.row(k)
            )))
        })
    }

    /// The responses of the dependence step: the pseudo-observations over the fitted margins.
    fn ratios(&self, joint: &[Vec<f64>], theta: &Array1<f64>) -> Vec<Vec<f64>> {
        let risks = self.marginal_risks(theta);
        let ratio = |(values, place): (&Vec<f64>, &[usize; 2])| {
            let [a, b] = self.baselines(theta, place);
            let ratio = |row: usize| values[row] * (a * risks[0][row] + b * risks[1][row]).exp();
            tabulate(values.len(), ratio)
        };
        joint.iter().zip(&self.layout.places).map(ratio).collect()
    }

    /// Each margin's baseline cumulative hazard at a point, given its place among their times.
    pub(super) fn baselines(&self, theta: &Array1<f64>, place: &[usize; 2]) -> [f64; 2] {
        [0, 1].map(|axis| theta[self.blocks[axis].intercepts + place[axis]].exp())
    }

    pub(super) fn marginal_risks(&self, theta: &Array1<f64>) -> [Vec<f64>; 2] {
        [0, 1].map(|axis| {
            let (design, rows) = (&self.designs[axis], self.outcomes[0].rows());
            let slopes = self.blocks[axis].slope_row(design, theta);
            tabulate(rows, |row| design.panels.dot_row(row, &slopes).exp())
        })
    }

    /// The fitted parameters with their responses, which are not kept between calls.
    pub(super) fn solution(&self) -> Result<Solution> {
        let mut responses = self.pseudo_observations(&vec![1.0; self.outcomes[0].rows()])?;
        if !self.is_simple() {
            responses[2] = self.ratios(&responses[2], &self.theta);
        }
        let (theta, blocks) = (self.theta.clone(), self.blocks.clone());
        let convergence = self.convergence.clone();
        Ok(Solution { theta, convergence, blocks, responses, joint: None })
    }

    /// The parameters that a step solves for.
    fn free(&self, step: usize) -> Range<usize> {
        if step == 0 { 0..self.first_step } else { self.first_step..self.theta.len() }
    }

    /// Solves one step's equations, from the present parameters.
    fn solve_step(&self, fit: &mut Solution, step: usize, counts: &[f64]) -> Result<Convergence> {
        let (free, mut theta) = (self.free(step), fit.theta.clone());
        let ended = solve(&self.equations(fit, step), &mut theta, free.clone(), counts)?;
        fit.theta = theta;
        ended.map_err(|obstacle| {
            let part = &self.labels[free.start + obstacle.first().unwrap_or(0)].0;
            obstacle.into_error(part, |k| self.labels[free.start + k].1.clone())
        })
    }

    /// Estimates the simple model's working covariance and its parameters in turn, until they agree.
    fn reweigh(&self, solution: &mut Solution, counts: &[f64]) -> Result<Convergence> {
        for iterations in 1..=200 {
            let before = solution.theta.clone();
            let products = self.equations(solution, 0)[0].products(counts, false)?;
            solution.blocks[2].precision = Some(self.working.precision(&products)?);
            let ended = self.solve_step(solution, 0, counts)?;
            let settled = solution.theta.iter().zip(&before).all(|(a, b)| (a - b).abs() < 1e-8);
            if settled || !ended.converged() {
                return Ok(Convergence { iterations, ..ended });
            }
        }
        Ok(Convergence { iterations: 200, unsettled: self.free(0).collect(), diverging: false })
    }

    /// Both steps. The original fit chooses its links and its start; a replicate takes the fit's.
    pub(super) fn solve(&self, counts: &[f64], original: bool) -> Result<Solution> {
        let responses = self.pseudo_observations(counts)?;
        if original {
            self.check_points(&responses[2])?;
        }
        let (theta, blocks) = (self.theta.clone(), self.blocks.clone());
        let convergence = Convergence::default();
        let mut solution = Solution { theta, convergence, blocks, responses, joint: None };
        for step in 0..2 {
            if let (1, Some(choice)) = (step, self.dependence_link) {
                let ratios = self.ratios(&solution.responses[2], &solution.theta);
                if !ratios.iter().flatten().all(|ratio| ratio.is_finite()) {
                    let message = "a fitted margin is 0 for some subject, so there is no dependence ratio; \
                                   give the margins fewer terms, or use earlier points";
                    return Err(Error::Numerical(message.into()));
                }
                if original {
                    solution.blocks[2].links =
                        choice.choose(&ratios.iter().map(|y| mean(y, counts)).collect::<Vec<_>>());
                }
                solution.joint = Some(std::mem::replace(&mut solution.responses[2], ratios));
            }
            for &k in self.blocks_of(step).iter().filter(|_| original) {
                let Block { links, intercepts, .. } = &solution.blocks[k];
                for (j, (link, values)) in links.iter().zip(&solution.responses[k]).enumerate() {
                    let (low, high) =
                        if *link == Link::DoubleLog { (1.001, 100.0) } else { (0.001, 0.999) };
                    solution.theta[intercepts + j] =
                        link.apply(mean(values, counts).clamp(low, high));
                }
            }
            let mut ended = self.solve_step(&mut solution, step, counts)?;
            if step == 0 && self.working != Working::Independence && ended.converged() {
                ended = self.reweigh(&mut solution, counts)?;
            }
            let all = &mut solution.convergence;
            all.iterations = all.iterations.max(ended.iterations);
            if step == 0 || !self.is_simple() {
                all.diverging |= ended.diverging;
                all.unsettled.extend(ended.unsettled.iter().map(|k| self.free(step).start + k));
            }
        }
        Ok(solution)
    }

    pub(super) fn estimate(&mut self) -> Result<()> {
        let counts = vec![1.0; self.outcomes[0].rows()];
        let solution = self.solve(&counts, true)?;
        self.set_errors(&solution)?;
        let [_, _, responses] = solution.responses;
        if solution.joint.is_some() {
            self.mean_ratios = responses.iter().map(|ratios| mean(ratios, &counts)).collect();
        }
        self.joint = solution.joint.unwrap_or(responses);
        (self.theta, self.blocks) = (solution.theta, solution.blocks);
        self.convergence = solution.convergence;
        Ok(())
    }
}
