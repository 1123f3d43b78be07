//! The covariance of theorem 2, summed over clusters, and the clusters' leverages in it.

use super::LehmannFit;
use super::steps::Solution;
use crate::common::*;
use crate::lehmann::equations::{Equation, evaluate};
use crate::numeric::between;
use crate::numeric::linalg::{cross_products, gram, product};
use crate::regression::leverage::{Leverage, Loads, resting_on_few};

impl LehmannFit {
    /// Minus the derivative of the dependence step's equations through its responses: `B1`.
    fn dependence_on_margins(&self, solution: &Solution) -> Result<Array2<f64>> {
        let (theta, size, block) = (&solution.theta, self.theta.len(), &solution.blocks[2]);
        let risks = self.marginal_risks(theta);
        let slopes = block.slope_row(&self.designs[2], theta);
        let mut total = Array2::zeros((size, size));
        for (k, place) in self.layout.places.iter().enumerate() {
            let baselines = self.baselines(theta, place);
            total -= &cross_products(risks[0].len(), size, size, &|row, left, right| {
                let x = |design: usize| move |column| self.designs[design].panels.get(row, column);
                let predictor =
                    theta[block.intercepts + k] + self.designs[2].panels.dot_row(row, &slopes);
                block.add_gradient(k, x(2), block.links[k].mean(predictor)[1], left);
                for axis in 0..2 {
                    let change = solution.responses[2][k][row] * baselines[axis] * risks[axis][row];
                    self.blocks[axis].add_gradient(place[axis], x(axis), change, right);
                }
            })?;
        }
        Ok(total)
    }

    /// Writes the sum of some rows' estimating functions over zeros, given each step's equations.
    fn score(&self, steps: &[Vec<Equation>; 2], rows: &[u32], to: &mut [f64]) {
        for step in [1, 0] {
            for equation in &steps[step] {
                rows.iter().for_each(|&row| equation.add_score(row as usize, to));
            }
            // The second step does not inform the parameters of the first.
            to[..self.first_step * step].fill(0.0);
        }
    }

    /// One load for each block of every `stride`-th row. The simple model reports one step only.
    fn loads(&self, [first, second]: &[Vec<Equation>; 2], stride: usize) -> Result<Loads> {
        let blocks: Vec<_> = second.iter().filter(|_| !self.is_simple()).chain(first).collect();
        let chosen = (0..self.outcomes[0].rows() as u32).step_by(stride);
        let rows: Vec<u32> =
            chosen.flat_map(|row| std::iter::repeat_n(row, blocks.len())).collect();
        let size = self.theta.len();
        Loads::require_memory(rows.len(), size)?;
        let mut values = vec![0.0; rows.len() * size];
        for ((load, &row), block) in values.chunks_mut(size).zip(&rows).zip(blocks.iter().cycle()) {
            checkpoint()?;
            block.add_load(row as usize, load);
        }
        let values = Array2::from_shape_fn((rows.len(), size), |(row, k)| values[row * size + k]);
        Ok(Loads { values, cluster: self.cluster.take(&rows) })
    }

    fn find_bread(&self, solution: &Solution) -> Result<[Array2<f64>; 2]> {
        let (theta, size, split) = (&solution.theta, self.theta.len(), self.first_step);
        let counts = vec![1.0; self.outcomes[0].rows()];
        let curvature =
            |step| Ok(evaluate(&self.equations(solution, step), theta, &counts, false)?.curvature);
        let (first, mut second) = (curvature(0)?, curvature(1)?);
        if !self.is_simple() {
            second += &self.dependence_on_margins(solution)?;
        }
        let invert = |matrix: Array2<f64>| {
            // A fit that ran off to infinity may have no information left. It is flagged already.
            let lost = (!solution.convergence.converged()).then(|| Array2::zeros(matrix.dim()));
            let singular = || Error::Numerical("the fitted probabilities are all 0 or 1".into());
            linalg::inverse(&matrix).or(lost).ok_or_else(singular)
        };
        let a = invert(first.slice(s![..split, ..split]).to_owned())?;
        let b = invert(second.slice(s![split.., split..]).to_owned())?;
        let (mut inverse, mut onward) = (Array2::zeros((size, size)), Array2::eye(size));
        inverse.slice_mut(s![..split, ..split]).assign(&a);
        inverse.slice_mut(s![split.., split..]).assign(&b);
        let through_first = -product(&b, &second.slice(s![split.., ..split]));
        onward.slice_mut(s![split.., ..split]).assign(&through_first);
        Ok([inverse, onward])
    }

    pub(super) fn set_errors(&mut self, solution: &Solution) -> Result<()> {
        let [inverse, onward] = self.find_bread(solution)?;
        let steps = [0, 1].map(|step| self.equations(solution, step));
        let (rows, starts) = self.cluster.members();
        let meat = gram(self.cluster.count(), self.theta.len(), |cluster, score| {
            self.score(&steps, &rows[between(&starts, cluster)], score);
        })?;
        let stride = Loads::stride(rows.len());
        let to_caller = product(&self.to_caller(), &onward);
        let sample = self.loads(&steps, stride)?;
        self.resting_on_few =
            resting_on_few(&inverse, &to_caller, &sample, stride, || self.loads(&steps, 1))?;
        self.covariance = linalg::sandwich(&product(&onward, &inverse), &meat);
        self.bread = [inverse, onward];
        Ok(())
    }

    pub(super) fn leverage(&self) -> Result<Leverage> {
        let solution = self.solution()?;
        let steps = [0, 1].map(|step| self.equations(&solution, step));
        let loads = self.loads(&steps, 1)?;
        let (rows, starts) = self.cluster.members();
        let mut scores = Array2::zeros((self.cluster.count(), self.theta.len()));
        for (k, score) in scores.outer_iter_mut().enumerate() {
            checkpoint()?;
            let score = score.into_slice().expect("a row is contiguous");
            self.score(&steps, &rows[between(&starts, k)], score);
        }
        let to_caller = product(&self.to_caller(), &self.bread[1]);
        Ok(Leverage { loads, scores, inverse: self.bread[0].clone(), to_caller })
    }
}
