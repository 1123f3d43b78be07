//! The specification of a Lehmann model, and its parameters.

use super::equations::Block;
use super::layout::Layout;
use super::{DependenceLink, Link, Working, default_points};
use crate::common::*;
use crate::data::{Aliases, Covariates, Groups, Outcome, Standardized, without_aliased};
use crate::inference::{Coefficients, Corrected, FewClusters};
use crate::notices::Notice;
use crate::numeric::newton::Convergence;
use crate::resample::{Replicates, Statistic, check_counts};
use crate::surface::check_outcomes;

mod errors;
pub(super) mod report;
mod steps;

/// A dependence coefficient is weakly identified if it, or its error, moves the predictor by this
/// much over the range of its covariate. That is a factor of 150 in the log of the ratio.
const WEAK: f64 = 5.0;

/// Each parameter's part and name.
type Labels = Vec<(String, String)>;

/// A Lehmann model for two outcomes.
///
/// A row that lacks either outcome takes no part. To count it as censored would bias the slopes
/// wherever the gaps depend on a covariate.
#[derive(Debug, Clone)]
pub struct Lehmann<'a> {
    outcomes: [(&'a str, &'a Outcome); 2],
    /// One set for the simple model. Otherwise those of each margin and of the dependence.
    covariates: Vec<Covariates<'a>>,
    at: Option<Array2<f64>>,
    link: Link,
    dependence_link: Option<DependenceLink>,
    shared: bool,
    cluster: Option<Groups>,
    working: Working,
}

impl<'a> Lehmann<'a> {
    /// Model (2): `S(t1, t2 | Z) = S0(t1, t2) ^ exp(b'Z)`.
    pub fn simple(outcomes: [(&'a str, &'a Outcome); 2], covariates: Covariates<'a>) -> Self {
        Self {
            outcomes,
            covariates: vec![covariates],
            at: None,
            link: Link::LogLog,
            dependence_link: None,
            shared: false,
            cluster: None,
            working: Working::Independence,
        }
    }

    /// Model (3), with covariates for the first margin, the second, and the dependence.
    pub fn generalized(
        outcomes: [(&'a str, &'a Outcome); 2],
        covariates: [Covariates<'a>; 3],
    ) -> Self {
        Self { covariates: covariates.into(), ..Self::simple(outcomes, Covariates::none()) }
    }

    /// The points, one in each row, in place of [`default_points`].
    #[must_use]
    pub fn at(self, at: ArrayView2<f64>) -> Self {
        Self { at: Some(at.to_owned()), ..self }
    }

    /// Another link for the simple model.
    #[must_use]
    pub fn link(self, link: Link) -> Self {
        Self { link, ..self }
    }

    /// How the generalized model chooses the link of its dependence.
    #[must_use]
    pub fn dependence_link(self, choice: DependenceLink) -> Self {
        Self { dependence_link: Some(choice), ..self }
    }

    /// Gives both margins of the generalized model the same slopes, covariate by covariate.
    #[must_use]
    pub fn shared_margins(self) -> Self {
        Self { shared: true, ..self }
    }

    setters!(fields cluster);

    /// Another working covariance for the simple model.
    #[must_use]
    pub fn working(self, working: Working) -> Self {
        Self { working, ..self }
    }

    /// The part that each set of covariates belongs to.
    fn parts(&self) -> Vec<&str> {
        match (self.covariates.len(), self.shared) {
            (1, _) => vec!["joint"],
            (_, true) => vec!["margins", "margins", "dependence"],
            (_, false) => vec![self.outcomes[0].0, self.outcomes[1].0, "dependence"],
        }
    }

    /// A design for the rows that take part. Shared slopes must keep the caller's columns.
    fn design(&self, index: usize, kept: &[u32]) -> Result<Standardized> {
        let covariates = &self.covariates[index];
        let mut design = Standardized::new(&covariates.views(), kept, &[0, kept.len() as u32], 0)?;
        if self.shared && index < 2 {
            return Ok(design);
        }
        let dependent = design.make_independent(covariates.names.len())?;
        if dependent.is_empty() {
            return Ok(design);
        }
        let terms = dependent.into_iter().map(|k| covariates.names[k].clone()).collect();
        Err(Error::Collinear { part: self.parts()[index].to_owned(), terms })
    }

    /// Solves the estimating equations, with the sandwich (14) or that of theorem 2.
    ///
    /// # Errors
    /// With delayed entry, collinear terms, points without failures before them, or an option that
    /// the model does not take.
    pub fn fit(&self) -> Result<LehmannFit> {
        let parts = self.parts();
        let sets = || self.covariates.iter();
        let designs = parts.iter().zip(sets()).map(|(&part, each)| (part, &*each.droppable));
        let (mut fit, dropped) = without_aliased(&designs.collect::<Vec<_>>(), &mut |dropped| {
            let covariates = sets().zip(dropped).map(|(each, gone)| each.without(gone)).collect();
            Lehmann { covariates, ..self.clone() }.solve()
        })?;
        let all = || (0..fit.cluster.codes.len() as u32).collect();
        let kept = fit.kept.clone().map_or_else(all, |kept| kept.0);
        for ((part, covariates), dropped) in parts.iter().zip(&self.covariates).zip(dropped) {
            let rows = || Ok(kept.iter().map(|&row| row as usize).collect());
            fit.aliases.extend(Aliases::find(part, covariates, &dropped, None, rows)?);
        }
        fit.notices = self.notices(&fit, &kept)?;
        Ok(fit)
    }

    fn solve(&self) -> Result<LehmannFit> {
        let outcomes = self.outcomes.map(|outcome| outcome.1);
        let (rows, simple) = (check_outcomes(&outcomes)?, self.covariates.len() == 1);
        self.covariates.iter().try_for_each(|covariates| covariates.check(rows))?;
        let columns: usize = self.covariates.iter().map(|each| each.names.len() + 4).sum();
        memory::require("the fit", (rows * (8 * columns + 60)) as f64)?;
        let complete = |&row: &u32| outcomes.iter().all(|outcome| outcome.exit[row as usize] > 0);
        let kept: Vec<u32> = (0..rows as u32).filter(complete).collect();
        let cluster = match &self.cluster {
            Some(cluster) => Groups::or_single(Some(cluster.clone()), "cluster", rows)?.take(&kept),
            None => Groups::or_separate(None, "cluster", kept.len())?,
        };
        require(cluster.occupied() > 1, "a robust variance needs at least two clusters")?;
        let whole = outcomes.map(|outcome| outcome.take(&kept));
        let outcomes = whole.each_ref();
        check_outcomes(&outcomes)?;
        let generalized_only = self.shared || self.dependence_link.is_some();
        let message = "the simple model has no separate margins or dependence";
        require(!(simple && generalized_only), message)?;
        require(simple || self.link == Link::LogLog, "the generalized model takes no other link")?;
        let message = "the generalized model takes working independence only";
        require(simple || self.working == Working::Independence, message)?;
        require(self.link != Link::DoubleLog, "a probability has no double log")?;
        let at = self.at.clone().map_or_else(|| default_points(outcomes), Ok)?;
        let layout = Layout::new(outcomes, at.view())?;
        let message = "each time of the generalized model must follow a failure on its axis";
        require(simple || layout.idle == [0, 0], message)?;
        let designs = (0..self.covariates.len()).map(|index| self.design(index, &kept));
        let designs = designs.collect::<Result<Vec<_>>>()?;
        let (blocks, labels, first_step) = self.arrange(&layout, &designs)?;
        let mut fit = LehmannFit {
            outcomes: whole,
            kept: (kept.len() < rows).then_some((kept, rows)),
            cluster,
            working: self.working,
            resting_on_few: Vec::new(),
            bread: Default::default(),
            dependence_link: (!simple).then(|| self.dependence_link.unwrap_or_default()),
            theta: Array1::zeros(labels.len()),
            covariance: Array2::zeros((0, 0)),
            convergence: Convergence::default(),
            mean_ratios: Vec::new(),
            joint: Vec::new(),
            aliases: Vec::new(),
            notices: Vec::new(),
            layout,
            designs,
            blocks,
            labels,
            first_step,
        };
        fit.estimate()?;
        Ok(fit)
    }

    /// The three blocks, each parameter's part and name, and how many the first step solves for.
    fn arrange(
        &self,
        layout: &Layout,
        designs: &[Standardized],
    ) -> Result<([Block; 3], Labels, usize)> {
        let mut labels = Vec::new();
        let mut add = |part: &str, terms: Vec<String>| {
            labels.extend(terms.iter().map(|term| (part.to_owned(), term.clone())));
            labels.len() - terms.len()..labels.len()
        };
        let label = |at: ArrayView1<f64>| format!("Intercept ({}, {})", at[0], at[1]);
        let at_points = layout.points.outer_iter().map(label).collect();
        let at_times =
            |axis: usize| layout.active(axis).map(|t| format!("Intercept ({t})")).collect();
        let block = |design: usize, intercepts: Range<usize>, slopes: Range<usize>, like: usize| {
            let unit = |j: usize| designs[design].scale[j] / designs[like].scale[j];
            let slopes = slopes.zip((1..).map(unit)).collect();
            let links = vec![self.link; intercepts.len()];
            Block { design, slopes, intercepts: intercepts.start, links, precision: None }
        };
        let names = self.outcomes.map(|outcome| outcome.0);
        let terms = |k: usize| self.covariates[k].names.clone();
        if designs.len() == 1 {
            let (intercepts, slopes) = (add("joint", at_points), add("joint", terms(0)));
            let [first, second] =
                [0, 1].map(|axis| block(0, add(names[axis], at_times(axis)), slopes.clone(), 0));
            let joint = block(0, intercepts, slopes.clone(), 0);
            return Ok(([first, second, joint], labels, slopes.end));
        }
        let [first, second] = if self.shared {
            check_length("the second margin's list of terms", terms(0).len(), terms(1).len())?;
            let name = |(a, b): (String, String)| if a == b { a } else { format!("{a} / {b}") };
            let intercepts = [0, 1].map(|axis| add(names[axis], at_times(axis)));
            let slopes = add("margins", terms(0).into_iter().zip(terms(1)).map(name).collect());
            [0, 1].map(|axis| block(axis, intercepts[axis].clone(), slopes.clone(), 0))
        } else {
            [0, 1].map(|axis| {
                block(axis, add(names[axis], at_times(axis)), add(names[axis], terms(axis)), axis)
            })
        };
        let dependence = block(2, add("dependence", at_points), add("dependence", terms(2)), 2);
        let first_step = dependence.intercepts;
        Ok(([first, second, dependence], labels, first_step))
    }
}

/// A fitted Lehmann model.
///
/// The simple model says nothing of the margins unless they are among its points. For predictions
/// it estimates their intercepts in a second step, with the slopes held; those are not reported.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LehmannFit {
    pub(super) outcomes: [Outcome; 2],
    /// The input rows that take part and the number of all, unless all do.
    pub(super) kept: Option<(Vec<u32>, usize)>,
    cluster: Groups,
    working: Working,
    resting_on_few: Vec<usize>,
    /// The inverse of each step's own information, and what takes its product with the scores to
    /// the change in the parameters.
    bread: [Array2<f64>; 2],
    pub(super) layout: Layout,
    pub(super) designs: Vec<Standardized>,
    /// The two margins, and then the joint survival or the dependence.
    pub(super) blocks: [Block; 3],
    labels: Labels,
    first_step: usize,
    /// `None` in the simple model.
    dependence_link: Option<DependenceLink>,
    /// Parameters and their covariance, in the units of the centred and scaled designs.
    pub(super) theta: Array1<f64>,
    pub(super) covariance: Array2<f64>,
    convergence: Convergence,
    mean_ratios: Vec<f64>,
    /// The pseudo-observations at the points.
    pub(super) joint: Vec<Vec<f64>>,
    aliases: Vec<Aliases>,
    notices: Vec<Notice>,
}

impl LehmannFit {
    pub(super) fn is_simple(&self) -> bool {
        self.dependence_link.is_none()
    }

    /// Takes the parameters to the coefficients that are reported.
    fn to_caller(&self) -> Array2<f64> {
        let mut back = Array2::<f64>::eye(self.theta.len());
        for block in &self.blocks {
            let (design, count) = (&self.designs[block.design], block.slopes.len());
            let within = design.to_caller(count);
            let origin = design.row(0, (1..=count).map(|c| (c, 0.0)));
            for (k, &(slope, unit)) in block.slopes.iter().enumerate() {
                for (j, &(other, _)) in block.slopes.iter().enumerate() {
                    back[(other, slope)] = unit * within[(j, k)];
                }
                for intercept in block.intercepts..block.intercepts + block.links.len() {
                    back[(intercept, slope)] = unit * origin[k + 1];
                }
            }
        }
        let shown = if self.is_simple() { self.first_step } else { self.theta.len() };
        back.slice(s![..shown, ..]).to_owned()
    }

    /// The number of clusters that take part.
    pub fn cluster_count(&self) -> usize {
        self.cluster.occupied()
    }

    /// The intercepts and slopes on the covariates' own scale, with their covariance.
    pub fn coefficients(&self) -> Coefficients {
        let back = self.to_caller();
        let (parts, terms) = self.labels[..back.nrows()].iter().cloned().unzip();
        let covariance = linalg::sandwich(&back, &self.covariance);
        Coefficients { parts, terms, estimate: back.dot(&self.theta), covariance }
    }

    /// The fitted points, one in each row.
    pub fn points(&self) -> ArrayView2<'_, f64> {
        self.layout.points.view()
    }

    /// How the search ended. Positions are those of [`Self::coefficients`].
    pub fn convergence(&self) -> &Convergence {
        &self.convergence
    }

    /// For the generalized model, each point's mean ratio `Ȳ` and the link that was chosen.
    pub fn dependence_links(&self) -> Vec<(f64, Link)> {
        self.mean_ratios.iter().copied().zip(self.blocks[2].links.iter().copied()).collect()
    }

    /// The positions of the dependence coefficients that the data barely determine.
    pub fn weakly_identified(&self) -> Vec<usize> {
        let slope = |k: usize| self.blocks[2].slopes.iter().any(|slope| slope.0 == k);
        let weak = |&k: &usize| {
            self.covariance[(k, k)] > WEAK * WEAK || (slope(k) && self.theta[k].abs() > WEAK)
        };
        (self.first_step..self.theta.len()).filter(|_| !self.is_simple()).filter(weak).collect()
    }

    /// The same fit with the covariance of its bootstrap replicates, as section 4.4.2 advises.
    ///
    /// # Errors
    /// If the replicates are of another fit, or too few of them succeeded.
    pub fn with_bootstrap(self, replicates: &Replicates) -> Result<Self> {
        check_length("each replicate", self.width(), replicates.width())?;
        Ok(Self { covariance: replicates.covariance()?, ..self })
    }
}

impl FewClusters for LehmannFit {
    fn resting_on_few(&self) -> &[usize] {
        &self.resting_on_few
    }

    fn corrected(&self, contrasts: ArrayView2<f64>) -> Result<Corrected> {
        Corrected::new(&[self.leverage()?], &self.coefficients().estimate, contrasts)
    }
}

/// A replicate computes the pseudo-observations afresh, and keeps the original links.
impl Statistic for LehmannFit {
    fn clusters(&self) -> usize {
        self.cluster.count()
    }

    fn width(&self) -> usize {
        self.theta.len()
    }

    fn replicate(&self, counts: &[f64]) -> Result<Vec<f64>> {
        check_counts(counts, self.clusters())?;
        let copies: Vec<f64> = self.cluster.codes.iter().map(|&c| counts[c as usize]).collect();
        let solution = self.solve(&copies, false)?;
        let failed = || Error::Numerical("the replicate did not converge".into());
        solution.convergence.converged().then(|| solution.theta.to_vec()).ok_or_else(failed)
    }
}
