//! Cluster-robust score tests: of coefficients, and of proportional hazards.

use crate::common::*;
use crate::hazards::HazardModel;
use crate::hazards::solver::{Likelihood, Scores, Terms};
use crate::inference::Test;
use crate::numeric::linalg::product;
use crate::numeric::newton::{Local, maximize};
use crate::runtime::exit_point;

/// The function of time along which a coefficient is suspected to drift.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trend {
    /// The weighted mid-rank among all failures, which no outlying time can dominate.
    #[default]
    Rank,
    /// `log t`, as in section 3.2 of Spiekerman and Lin.
    Log,
    /// `t`.
    Identity,
}

/// Tests of proportional hazards. `None` marks one that the data cannot support.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ProportionalityTests {
    /// One for each term that does not already vary with time, with its name.
    pub terms: Vec<(String, Option<Test>)>,
    /// All of those terms together.
    pub global: Option<Test>,
}

/// An orthonormal basis for the span of some columns, in their order.
fn orthonormal(mut columns: Array2<f64>) -> Array2<f64> {
    for k in (0..columns.ncols()).flat_map(|k| [k, k]) {
        exit_point();
        let (earlier, mut rest) = columns.view_mut().split_at(Axis(1), k);
        let mut column = rest.column_mut(0);
        column -= &earlier.dot(&earlier.t().dot(&column));
        column /= column.dot(&column).sqrt();
    }
    columns
}

/// The scores of all terms, less the part that estimating some directions among them explains.
struct EfficientScore {
    value: Array1<f64>,
    covariance: Array2<f64>,
    /// The information that those directions leave, and the size of its diagonal before that.
    left: (Array2<f64>, Array1<f64>),
}

impl EfficientScore {
    /// The columns of `free` are the directions, in the solver's units.
    fn new(likelihood: &Likelihood, terms: &Terms, free: &Array2<f64>) -> Result<Self> {
        let Local { gradient, curvature: information, magnitude, .. } =
            likelihood.derivatives(terms, &likelihood.observed(terms)?)?;
        let shared = product(&information, free);
        let singular = || Error::Numerical("the information of the other terms is singular".into());
        let inverse = linalg::inverse(&product(&free.t(), &shared)).ok_or_else(singular)?;
        let explained = product(&product(&shared, &inverse), &free.t());
        let projection = Array2::eye(terms.list.len()) - explained;
        let meat = Scores::by_cluster(likelihood, terms)?.outer_products()?;
        Ok(Self {
            value: projection.dot(&gradient),
            covariance: linalg::sandwich(&projection, &meat),
            left: (linalg::sandwich(&projection, &information), magnitude),
        })
    }

    /// Whether a direction has information of its own.
    fn is_informative(&self, direction: ArrayView1<f64>) -> bool {
        exit_point();
        direction.dot(&self.left.0.dot(&direction)) > 1e-10 * direction.powi(2).dot(&self.left.1)
    }

    fn test(&self, directions: ArrayView2<f64>) -> Result<Test> {
        let rows = directions.t().to_owned();
        Test::chi_squared(&rows.dot(&self.value), &linalg::sandwich(&rows, &self.covariance))
    }
}

fn trend_values(likelihood: &Likelihood, trend: Trend) -> Result<Vec<f64>> {
    let sets = &likelihood.part.sets;
    let times = (0..sets.points()).map(|point| sets.time(point, 0));
    let values: Array1<f64> = match trend {
        Trend::Identity => times.collect(),
        Trend::Log => times.map(f64::ln).collect(),
        Trend::Rank => {
            let mut by_time = vec![0.0; sets.outcomes[0].times.len()];
            let points = sets.places.iter().zip(&likelihood.points);
            points.for_each(|(at, point)| by_time[at[0] as usize] += point.0);
            let mut total = 0.0;
            for failing in &mut by_time {
                total += *failing;
                *failing = total - *failing / 2.0;
            }
            sets.places.iter().map(|at| by_time[at[0] as usize]).collect()
        }
    };
    let finite = values.iter().all(|value| value.is_finite());
    require(finite, "a failure at time zero has no logarithm; use the rank trend")?;
    Ok((&values - values[values.len() / 2]).to_vec())
}

impl HazardModel {
    /// The robust score test that the coefficients at these positions of a part are zero. The
    /// part's other coefficients are estimated under that hypothesis.
    ///
    /// # Errors
    /// If the part or a term is unknown, a term is repeated, or the restricted fit fails.
    pub fn score_test(&self, part: usize, tested: &[usize]) -> Result<Test> {
        let fitted = self.maximized(part)?;
        let (part, count) = (&fitted.part, fitted.part.names.len());
        require(tested.iter().all(|&k| k < count), "a tested term is not in the part")?;
        let free: Vec<usize> = (0..count).filter(|k| !tested.contains(k)).collect();
        require(free.len() + tested.len() == count, "a term is tested twice")?;
        let basis = orthonormal(part.to_solver().select(Axis(1), &[&free, tested].concat()));
        let embed = basis.slice(s![.., ..free.len()]).to_owned();
        let mut objective = Likelihood::objective(part, &part.weights);
        let restricted = |beta: &Array1<f64>| {
            Ok(objective(&embed.dot(beta))?.map(|whole| Local {
                gradient: whole.gradient.dot(&embed),
                curvature: product(&product(&embed.t(), &whole.curvature), &embed),
                magnitude: whole.magnitude.dot(&embed.powi(2)),
                ..whole
            }))
        };
        let maximum = maximize(Array1::zeros(free.len()), 0, restricted)?
            .map_err(|obstacle| obstacle.into_error(&part.name, |k| part.names[free[k]].clone()))?;
        let score = EfficientScore::new(&maximum.extra, &part.terms, &embed)?;
        score.test(basis.slice(s![.., free.len()..]))
    }

    /// For each term of a single failure part, the robust score test for adding `term × trend`.
    ///
    /// # Errors
    /// If the part is unknown or has several outcomes or no fixed term, or a trend is not finite.
    pub fn proportionality_tests(&self, part: usize, trend: Trend) -> Result<ProportionalityTests> {
        let terms = &self.fitted(part)?.part;
        let each = (0..terms.fixed_terms()).map(|k| (terms.names[k].clone(), vec![k]));
        self.grouped_proportionality_tests(part, trend, &Vec::from_iter(each))
    }

    /// The same for named groups of the terms that do not vary, such as the levels of each factor.
    ///
    /// # Errors
    /// As for [`Self::proportionality_tests`], and if a group holds an unknown term.
    pub fn grouped_proportionality_tests(
        &self,
        part: usize,
        trend: Trend,
        groups: &[(String, Vec<usize>)],
    ) -> Result<ProportionalityTests> {
        let fitted = self.maximized(part)?;
        let (part, likelihood) = (&fitted.part, fitted.likelihood()?);
        require(part.sets.outcomes.len() == 1, "this test is for a single failure hazard")?;
        let (mut terms, values) = (part.terms.clone(), trend_values(&likelihood, trend)?);
        let fixed: Vec<_> = part.terms.list.iter().filter(|term| term.function == 0).collect();
        require(!fixed.is_empty(), "the model has no term to test")?;
        fixed.iter().for_each(|term| terms.push(term.column, term.scale, values.clone()));
        let (held, all) = (part.names.len(), terms.list.len());
        let free = Array2::eye(all).slice(s![.., ..held]).to_owned();
        let score = EfficientScore::new(&likelihood, &terms, &free)?;
        let mut directions = Array2::zeros((all, fixed.len()));
        directions.slice_mut(s![held.., ..]).assign(&part.design.to_solver(fixed.len()));
        let usable = |&k: &usize| score.is_informative(directions.column(k));
        let usable: Vec<usize> = (0..fixed.len()).filter(usable).collect();
        let test = |k: &[usize]| score.test(orthonormal(directions.select(Axis(1), k)).view()).ok();
        let known = groups.iter().flat_map(|(_, members)| members).all(|&k| k < fixed.len());
        require(known, "a tested term is not in the part")?;
        let of_group = |(name, members): &(String, Vec<usize>)| {
            let members = Vec::from_iter(members.iter().copied().filter(|k| usable.contains(k)));
            (name.clone(), test(&members))
        };
        let terms = groups.iter().map(of_group).collect();
        Ok(ProportionalityTests { terms, global: test(&usable) })
    }
}
