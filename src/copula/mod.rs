//! Marginal Cox models joined by a copula, in two stages: Shih and Louis (1995), Glidden (2000).

mod check;
mod cluster;
mod generator;
mod jet;
mod margins;
mod members;
mod model;
mod pairs;
mod stage;
mod surfaces;

use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Aliases, Covariates, Groups, Standardized};
use crate::hazards::HazardModel;
use crate::hazards::margins::cluster_weights;
use crate::hazards::solver::part::Part;
use crate::inference::{Coefficients, Corrected, Estimates, FewClusters, normal_critical};
use crate::influence::{Link, Mode, Tracked};
use crate::notices::Notice;
use crate::numeric::linalg::product;
use crate::numeric::newton::Convergence;
use crate::regression::leverage::{Leverage, Loads, resting_on_few};
pub use check::CrossRatioCheck;
pub use generator::Copula;
use margins::Margins;
use members::Members;
pub use model::CopulaCox;
use stage::{INDEPENDENT, Stage, unsettled, weighted_gram};
pub use surfaces::CopulaSurfaces;

const PART: &str = "dependence";

/// The second stage.
fn join(
    model: &Arc<HazardModel>,
    copula: Copula,
    dependence: &Covariates,
    who: &Units,
) -> Result<CopulaFit> {
    let part = &model.parts[0].part;
    memory::require("the copula", (600 + 8 * part.names.len()) as f64 * part.sets.rows() as f64)?;
    let margins = Margins::new(model, Mode::Tracked)?;
    let members = Members::new(part, &margins, copula, who)?;
    let cells = (dependence.names.len() + 1) as f64 * members.clusters.len() as f64;
    memory::require("the terms of the dependence", 56.0 * cells)?;
    let (units, design) = dependence_design(part, &members, dependence)?;
    let weights: Vec<f64> = margins.cluster_weights(&members).into_values();
    let stage = Stage::new(copula, (&margins, &members), &weights, &design);
    let solution = stage.solve(Array1::zeros(design.ncols()))?;
    let (rotation, loose) = separated(&design, &solution.gamma)?;
    let back = linalg::general_inverse(&rotation).ok_or_else(lost)?;
    let mut fit = CopulaFit {
        model: Arc::clone(model),
        copula,
        members,
        design: product(&design, &rotation),
        units,
        rotation,
        loose,
        gamma: back.dot(&solution.gamma),
        planned_at: back.dot(&solution.planned_at),
        covariance: Array2::zeros((0, 0)),
        coefficients: model.coefficients().clone(),
        on_boundary: Vec::new(),
        resting_on_few: model.resting_on_few().to_vec(),
        gain: solution.gain,
        convergence: solution.convergence,
        aliases: None,
        notices: Vec::new(),
    };
    fit.report(&margins, &dependence.names, &back.dot(&solution.last_step))?;
    Ok(fit)
}

fn lost() -> Error {
    Error::Numerical("the data do not determine the dependence; give it fewer terms".into())
}

/// The dependence covariates in the solver's units, with a row for each of the `members`' clusters.
fn dependence_design(
    part: &Part,
    members: &Members,
    covariates: &Covariates,
) -> Result<(Standardized, Array2<f64>)> {
    let (sets, mut first) = (&part.sets, vec![0; part.cluster.count()]);
    let rows = || part.cluster.codes.iter().zip(&sets.order);
    rows().for_each(|(&cluster, &row)| first[cluster as usize] = row);
    for (name, column) in covariates.names.iter().zip(&covariates.columns) {
        let shared =
            rows().all(|(&k, &row)| column[first[k as usize] as usize] == column[row as usize]);
        let message =
            format!("the dependence term '{name}' must be the same in all of a cluster's rows");
        require(shared, &message)?;
    }
    let rows: Vec<u32> = members.clusters.iter().map(|&cluster| first[cluster as usize]).collect();
    let mut units = Standardized::new(&covariates.views(), &rows, &[0, rows.len() as u32], 0)?;
    let dependent = units.make_independent(covariates.names.len())?;
    if !dependent.is_empty() {
        let terms = dependent.into_iter().map(|k| covariates.names[k].clone()).collect();
        return Err(Error::Collinear { part: PART.to_owned(), terms });
    }
    let shape = (rows.len(), covariates.names.len() + 1);
    let design = Array2::from_shape_fn(shape, |(row, column)| units.panels.get(row, column));
    Arc::make_mut(&mut units.panels).0.fill(Vec::new());
    Ok((units, design))
}

/// New columns for a design, as combinations of the old, and those of them that are *loose*: zero
/// in every cluster that is not independent. Their coefficients are on their way to infinity.
fn separated(design: &Array2<f64>, gamma: &Array1<f64>) -> Result<(Array2<f64>, Vec<usize>)> {
    let (eta, mut rotation) = (design.dot(gamma), Array2::eye(gamma.len()));
    let gram = weighted_gram(design, |k| f64::from(eta[k] > INDEPENDENT))?;
    let loose =
        linalg::dependent_columns(&gram, &weighted_gram(design, |_| 1.0)?.diag().to_owned());
    let firm: Vec<usize> = (0..gamma.len()).filter(|j| !loose.contains(j)).collect();
    if !firm.is_empty() && !loose.is_empty() {
        let gram = gram.select(Axis(0), &firm);
        let inverse = linalg::inverse(&gram.select(Axis(1), &firm)).ok_or_else(lost)?;
        let fitted = product(&inverse, &gram);
        for (row, &j) in firm.iter().enumerate() {
            loose.iter().for_each(|&k| rotation[(j, k)] = -fitted[(row, k)]);
        }
    }
    Ok((rotation, loose))
}

/// The result of [`CopulaCox::fit`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CopulaFit {
    model: Arc<HazardModel>,
    copula: Copula,
    members: Members,
    units: Standardized,
    /// Takes a row in those units to one of `design`. See [`separated`].
    rotation: Array2<f64>,
    loose: Vec<usize>,
    design: Array2<f64>,
    /// The coefficients of `design`, and their covariance.
    gamma: Array1<f64>,
    covariance: Array2<f64>,
    planned_at: Array1<f64>,
    coefficients: Coefficients,
    on_boundary: Vec<usize>,
    resting_on_few: Vec<usize>,
    gain: f64,
    convergence: Convergence,
    aliases: Option<Aliases>,
    notices: Vec<Notice>,
}

impl CopulaFit {
    /// The coefficients of the dependence under the weighting that gave the margins.
    fn dependence<'a>(&self, margins: &Margins<'a>, mode: Mode) -> Result<Tracked<'a>> {
        if mode == Mode::Original {
            return Ok(Tracked::constant(self.gamma.to_vec()));
        }
        let weights = margins.cluster_weights(&self.members);
        let stage =
            Stage::new(self.copula, (margins, &self.members), weights.values(), &self.design);
        if mode != Mode::Tracked {
            let solution = stage.solve(Array1::zeros(self.gamma.len()))?;
            let failed = || Error::Numerical("the dependence did not converge".into());
            let gamma = Tracked::constant(solution.gamma.to_vec());
            return solution.convergence.converged().then_some(gamma).ok_or_else(failed);
        }
        let mut sensitivities = vec![[0.0; 2]; stage.members.len() + stage.entries.len()];
        let rules = stage.plan(&self.planned_at)?;
        let logs = stage.likelihoods(&self.gamma, &rules, &mut sensitivities)?;
        // At independence the likelihood need not be concave, so its expected curvature serves.
        let eta = self.design.dot(&self.gamma);
        let curvature = |k: usize| match eta[k] > INDEPENDENT || self.loose.is_empty() {
            true => -stage.weights[k] * logs[k].bend,
            false => stage.weights[k] * logs[k].slope.powi(2),
        };
        let inverse = match linalg::inverse(&weighted_gram(&self.design, curvature)?) {
            Some(inverse) => inverse,
            None if self.convergence.converged() && self.loose.is_empty() => return Err(lost()),
            None => return Ok(Tracked::constant(vec![f64::NAN; self.gamma.len()])),
        };
        let slopes = margins.by_cluster(&self.members, &sensitivities);
        let scores = slopes.with_values(logs.iter().map(|log| log.slope).collect()).times(&weights);
        Ok(scores.transformed(product(&inverse, &self.design.t())).with_values(self.gamma.to_vec()))
    }

    /// Takes the coefficients of `design` to the caller's intercept and slopes.
    fn to_caller(&self) -> Array2<f64> {
        let terms = self.gamma.len() - 1;
        let mut matrix = Array2::eye(terms + 1);
        let origin = self.units.row(0, (1..=terms).map(|j| (j, 0.0)));
        matrix.slice_mut(s![1.., 1..]).assign(&self.units.to_caller(terms));
        matrix.slice_mut(s![0, 1..]).assign(&aview1(&origin[1..=terms]));
        product(&matrix, &self.rotation)
    }

    /// Adds the dependence to the coefficients of the margins. `step` is the search's last.
    fn report(&mut self, margins: &Margins, names: &[String], step: &Array1<f64>) -> Result<()> {
        let gamma = self.dependence(margins, Mode::Tracked)?;
        let first = margins.baseline.beta.len();
        let covariance = match gamma.is_tracked() {
            true => Tracked::concat(&[margins.baseline.beta.clone(), gamma]).covariance()?,
            false => Array2::zeros((first + gamma.len(), first + gamma.len())),
        };
        let known = covariance.diag().iter().any(|variance| *variance > 0.0);
        self.covariance = covariance.slice(s![first.., first..]).to_owned() / f64::from(known);
        let (back, mut to_caller) = (self.to_caller(), Array2::zeros(covariance.dim()));
        to_caller.slice_mut(s![..first, ..first]).assign(&margins.baseline.part.to_caller());
        to_caller.slice_mut(s![first.., first..]).assign(&back);
        let mut covariance = linalg::sandwich(&to_caller, &covariance);
        covariance.slice_mut(s![..first, ..first]).assign(&self.coefficients.covariance);

        let mut estimate = back.dot(&self.gamma);
        let drift = back.select(Axis(1), &self.loose).dot(&step.select(Axis(0), &self.loose));
        for j in 0..back.nrows() {
            let size = back.row(j).fold(0.0, |most: f64, each| most.max(each.abs()));
            let loose = self.loose.iter().any(|&k| back[(j, k)].abs() > 1e-7 * size);
            if loose && self.convergence.converged() {
                self.on_boundary.push(first + j);
                let defined = j == 0 || self.loose.len() < back.nrows();
                let falling = if self.loose.len() == back.nrows() { -1.0 } else { drift[j] };
                estimate[j] = if defined { f64::INFINITY.copysign(falling) } else { f64::NAN };
            }
            if loose || !known {
                covariance.row_mut(first + j).fill(f64::NAN);
                covariance.column_mut(first + j).fill(f64::NAN);
            }
        }
        if !self.convergence.converged() {
            let moves = back.dot(step) * aview1(&self.units.scale[..back.nrows()]);
            self.convergence.unsettled = unsettled(&moves);
        }
        let all = &mut self.coefficients;
        all.parts.extend(std::iter::repeat_n(PART.to_owned(), back.nrows()));
        all.terms.extend(["Intercept".to_owned()].into_iter().chain(names.iter().cloned()));
        all.estimate = all.estimate.iter().copied().chain(estimate).collect();
        all.covariance = covariance;
        if self.on_boundary.is_empty() && self.convergence.converged() {
            let (loads, inverse) = self.loads()?;
            let resting = resting_on_few(&inverse, &back, &loads, 1, || Err(lost()))?;
            self.resting_on_few.extend(resting.into_iter().map(|j| first + j));
        }
        Ok(())
    }

    /// Each cluster's share of the dependence's information is taken to follow its weight alone.
    fn loads(&self) -> Result<(Loads, Array2<f64>)> {
        let (part, clusters) = (&self.model.parts[0].part, &self.members.clusters);
        let weights = cluster_weights(part)?;
        let roots = Array1::from_iter(clusters.iter().map(|&k| weights[k as usize].sqrt()));
        let values = &self.design * &roots.insert_axis(Axis(1));
        let inverse = linalg::inverse(&weighted_gram(&values, |_| 1.0)?).ok_or_else(lost)?;
        let cluster = Groups::from_codes(clusters.into(), part.cluster.count())?;
        Ok((Loads { values, cluster }, inverse))
    }

    /// The first stage, which is an ordinary marginal Cox model.
    pub fn margins(&self) -> &Arc<HazardModel> {
        &self.model
    }

    /// The coefficients of both parts, with their covariance.
    pub fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    /// The positions of the coefficients that have no finite value because some clusters, or all,
    /// are estimated to be independent. They have no errors, but tau and survival have.
    pub fn on_boundary(&self) -> &[usize] {
        &self.on_boundary
    }

    /// How the second stage ended. Positions count within its part.
    pub fn convergence(&self) -> &Convergence {
        &self.convergence
    }

    /// The log pseudo-likelihood less that under independence, by which copulas can be compared.
    pub fn log_likelihood_gain(&self) -> f64 {
        self.gain.max(0.0)
    }

    /// A row of `design`, from the caller's values of the dependence covariates.
    fn row(&self, values: ArrayView1<f64>) -> Array1<f64> {
        let mut row = self.units.row(0, (1..).zip(values.iter().copied()));
        row[0] = 1.0;
        let mut row = aview1(&row[..self.gamma.len()]).dot(&self.rotation);
        self.loose.iter().for_each(|&k| row[k] *= f64::from(row[k].abs() > 1e-9));
        row
    }

    /// The fitted predictor at a row: minus infinity at independence, and NaN where it is unknown.
    fn limit(&self, row: &Array1<f64>) -> f64 {
        let eta = row.dot(&self.gamma);
        match self.loose.iter().any(|&k| row[k] != 0.0) {
            _ if !self.convergence.converged() => f64::NAN,
            true if eta <= INDEPENDENT || self.loose.len() == row.len() => f64::NEG_INFINITY,
            true => f64::NAN,
            false => eta,
        }
    }

    /// Kendall's tau for the dependence covariates in each row of `profiles`.
    ///
    /// Limits are symmetric for Fisher's transform and cut at zero, so they hold near independence
    /// too. At independence there is an upper limit but no error.
    ///
    /// # Errors
    /// If a profile is not a finite value for each term, or `level` is not between 0 and 1.
    pub fn kendall_tau(&self, profiles: ArrayView2<f64>, level: f64) -> Result<Estimates> {
        check_length("each profile", self.gamma.len() - 1, profiles.ncols())?;
        require(profiles.iter().all(|x| x.is_finite()), "a profile's values must be finite")?;
        let z = normal_critical(level)?;
        let one = |values| {
            checkpoint()?;
            let row = self.row(values);
            let tau = self.copula.tau(self.limit(&row)).0;
            let slope = self.copula.tau(row.dot(&self.gamma)).1;
            let error = slope * row.dot(&self.covariance.dot(&row)).abs().sqrt();
            let (low, high) = Link::Correlation.around(tau, z * error);
            Ok((tau, (if tau > 0.0 { error } else { f64::NAN }, (low.clamp(0.0, 1.0), high))))
        };
        let (estimate, (errors, limits)) = profiles.outer_iter().map(one).collect::<Result<_>>()?;
        let bare = Estimates::bare(estimate);
        Ok(Estimates { std_error: Some(errors), interval: Some(limits), ..bare })
    }
}

impl FewClusters for CopulaFit {
    fn resting_on_few(&self) -> &[usize] {
        &self.resting_on_few
    }

    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected> {
        let gamma = self.dependence(&Margins::new(&self.model, Mode::Tracked)?, Mode::Tracked)?;
        let (loads, inverse) = self.loads()?;
        let scores = match gamma.is_tracked() {
            true => product(&gamma.influence()?, &product(&loads.values.t(), &loads.values)),
            false => Array2::zeros((loads.cluster.count(), gamma.len())),
        };
        let dependence = Leverage { loads, scores, inverse, to_caller: self.to_caller() };
        let estimate =
            self.coefficients.estimate.mapv(|value| if value.is_finite() { value } else { 0.0 });
        Corrected::new(&[self.model.parts[0].leverage()?, dependence], &estimate, contrasts)
    }
}
