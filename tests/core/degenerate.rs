//! On tiny and degenerate data, each estimator gives sound numbers or an error, and never panics.

use cohazard::Result;
use cohazard::association::{Bins, CauseCrossRatio, Competing, Hypothesis};
use cohazard::data::{Causes, Covariates, Groups, Outcome, grid};
use cohazard::hazards::{
    BandShape, Copula, CurveOptions, Draws, JointCox, Options, PairwiseCox, Residual, Ties, Trend,
    Varying, copula_cox, cox, cox_exchangeable, frailty_cox,
};
use cohazard::inference::{Coefficients, Scale};
use cohazard::lehmann::Lehmann;
use cohazard::ndarray::{Array1, Array2};
use cohazard::recurrent::{
    History, MeanFunction, RankWeight, RecurrentCox, Timescale, aft, recurrent_aft,
};
use cohazard::resample::Bootstrap;
use cohazard::surface::{
    Analytic, GroupSurfaces, JointSurvival, Method, PathSurfaces, PathSurvival, Quantity, Request,
    SurvivalOptions, pseudo_observations,
};
use cohazard::tables::LifeCurves;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::seeded;

#[derive(Debug, Clone)]
struct Cohort {
    times: [Array1<f64>; 3],
    events: [Array1<bool>; 3],
    x: Array1<f64>,
    weights: Array1<f64>,
    ids: Vec<u8>,
}

fn cohorts() -> impl Strategy<Value = Cohort> {
    let time = select(vec![0.0, 1e-300, 1.0, 2.0, 2.0, 3.0, 4.0, 1e300]);
    let row = (
        prop::array::uniform3((time, prop::bool::weighted(0.75))),
        select(vec![0.0, 1.0, -1.0, 0.5, 1e-9, 1e12]),
        select(vec![1.0, 1.0, 1.0, 0.0, 1e-30, 1e30]),
        0u8..5,
    );
    prop::collection::vec(row, 0..14).prop_map(|rows| Cohort {
        times: [0, 1, 2].map(|k| rows.iter().map(|row| row.0[k].0).collect()),
        events: [0, 1, 2].map(|k| rows.iter().map(|row| row.0[k].1).collect()),
        x: rows.iter().map(|row| row.1).collect(),
        weights: rows.iter().map(|row| row.2).collect(),
        ids: rows.iter().map(|row| row.3).collect(),
    })
}

impl Cohort {
    fn outcome(&self, k: usize) -> Result<Outcome> {
        Outcome::new(self.times[k].view(), self.events[k].view())
    }

    fn x(&self) -> Covariates<'_> {
        Covariates::none().with("x", self.x.view())
    }

    fn options(&self) -> Options<'_> {
        Options::new().cluster(Groups::new(&self.ids)).weights(self.weights.view())
    }
}

#[track_caller]
fn finite<'a>(values: impl IntoIterator<Item = &'a f64>) {
    let values: Vec<_> = values.into_iter().collect();
    assert!(values.iter().all(|value| value.is_finite()), "{values:?}");
}

/// An estimate that falls outside the range of a probability is withdrawn.
#[track_caller]
fn chances(values: &[f64]) {
    assert!(values.iter().all(|value| value.is_nan() || (0.0..=1.0).contains(value)), "{values:?}");
}

#[track_caller]
fn sound(coefficients: &Coefficients) {
    finite(&coefficients.estimate);
    assert!(coefficients.covariance.diag().iter().all(|variance| *variance >= 0.0));
}

fn marginal(data: &Cohort) -> Result<()> {
    let fit = cox("a", &data.outcome(0)?, data.x(), data.options().ties(Ties::Efron))?;
    sound(fit.coefficients());
    let band = CurveOptions::new(Quantity::BreslowSurvival).band(
        BandShape::HallWellner,
        0.0,
        Draws::new(20, 1),
    );
    let profile = fit.profile("a", 0, &[("x", 1.0)])?;
    finite(&fit.curves(&[profile], grid(&[&[0.0, 2.0]]).view(), band)?.estimate);
    let residuals = fit.residuals(0, Residual::Martingale)?;
    finite(residuals.iter().zip(&data.weights).filter(|row| *row.1 > 0.0).map(|row| row.0));
    fit.proportionality_tests(0, Trend::Rank)?;
    Bootstrap::new(5, 1).run(&fit).map(drop)
}

fn joint(data: &Cohort) -> Result<()> {
    let (a, b) = (data.outcome(0)?, data.outcome(1)?);
    let fit = JointCox::new(&[("a", &a), ("b", &b)], data.x()).options(data.options()).fit()?;
    sound(fit.coefficients());
    let profile = fit.profile("a:b", 0, &[("x", 0.0)])?;
    chances(&fit.evaluate(Quantity::Survival, &[profile], grid(&[&[0.0, 2.0], &[3.0]]).view())?);
    let lag = Varying::new("lag", data.x.view(), |[first, second]: [f64; 2]| second - first);
    let model = JointCox::new(&[("a", &a), ("b", &b)], Covariates::none());
    model.options(Options::new().varying(lag)).fit().map(|fit| sound(fit.coefficients()))
}

fn pairwise(data: &Cohort) -> Result<()> {
    let fit = PairwiseCox::new(&data.outcome(0)?, data.x(), Groups::new(&data.ids), None)?.fit()?;
    sound(fit.model().coefficients());
    Ok(())
}

fn surfaces(data: &Cohort) -> Result<()> {
    let (a, b, c) = (data.outcome(0)?, data.outcome(1)?, data.outcome(2)?);
    let (times, at) = (&[0.0, 2.0, 9.0][..], grid(&[&[0.0, 2.0, 9.0], &[1.0, 3.0]]));
    finite(&pseudo_observations([&a, &b], at.view())?);
    for method in [Method::Dabrowska, Method::Volterra, Method::PrenticeCai] {
        let fit = JointSurvival::new(&[&a, &b], SurvivalOptions::new(method))?;
        chances(&fit.evaluate(Quantity::Survival, at.view())?);
        fit.evaluate(Quantity::Concordance, at.view())?;
        let fit = JointSurvival::new(&[&a, &b, &c], SurvivalOptions::new(method))?;
        chances(&fit.evaluate(Quantity::Survival, grid(&[times; 3]).view())?);
    }
    Ok(())
}

fn lehmann(data: &Cohort) -> Result<()> {
    let (a, b) = (data.outcome(0)?, data.outcome(1)?);
    let (named, at) = ([("a", &a), ("b", &b)], grid(&[&[1.0], &[1.0, 2.0]]));
    let simple = Lehmann::simple(named, data.x()).at(at.view()).fit();
    let generalized = Lehmann::generalized(named, [data.x(), data.x(), data.x()]).fit();
    for fit in [simple, generalized].into_iter().flatten() {
        finite(&fit.coefficients().estimate);
        if fit.convergence().converged() {
            sound(&fit.coefficients());
        }
    }
    Ok(())
}

fn association(data: &Cohort) -> Result<()> {
    let causes = [0, 1].map(|k| data.events[k].mapv(u32::from));
    let members = [0, 1].map(|k| Competing { time: data.times[k].view(), cause: causes[k].view() });
    let fit = CauseCrossRatio::new(members, [1, 1]).bins(Bins::Cuts([vec![2.0], vec![]])).fit()?;
    for (ratio, [_, discordant]) in
        fit.estimates(Scale::Log, 0.95)?.estimate.iter().zip(fit.counts())
    {
        assert_eq!(ratio.is_finite(), *discordant > 0);
    }
    finite(fit.tests(Hypothesis::Constant).iter().flatten().map(|test| &test.p_value));
    Ok(())
}

fn recurrent(data: &Cohort) -> Result<()> {
    let start = Array1::from_iter((0..data.ids.len()).map(|row| (row % 3) as f64 * 5.0));
    let stop = &start + &data.times[0].mapv(|time| time.clamp(0.5, 5.0));
    let outcome = Outcome::with_entry(start.view(), stop.view(), data.events[0].view())?;
    let subjects: Vec<_> = (0..data.ids.len()).map(|row| row / 3).collect();
    let history = History::new(outcome, Groups::new(&subjects))?;
    MeanFunction::new(&history, None)?.fit()?;
    let model = RecurrentCox::new("a", &history, data.x());
    sound(model.timescale(Timescale::Gap).event_strata(1).fit()?.coefficients());
    let baseline = Array1::from_iter(subjects.iter().map(|&subject| data.x[subject]));
    let x = Covariates::none().with("x", baseline);
    recurrent_aft("a", &history, &x, RankWeight::LogRank, 1).map(|fit| sound(fit.coefficients()))
}

fn with_causes(data: &Cohort) -> Result<()> {
    let causes = |k: usize| {
        Causes::new(
            data.outcome(k)?,
            data.events[2].iter().map(|&event| event.into()).collect(),
            &["a", "b"],
        )
    };
    let (first, second, at) = (causes(0)?, causes(1)?, grid(&[&[0.0, 2.0, 9.0], &[1.0, 3.0]]));
    let options = SurvivalOptions::new(Method::Volterra).weights(data.weights.view());
    let fit = JointSurvival::of_causes([&first, &second], ["a", "b"], true, options.clone())?;
    let request = Request::new(Quantity::Casewise, at.view());
    let found =
        Analytic::default().estimates(&GroupSurfaces::new(&fit, vec![0, 1], vec![0])?, &request)?;
    chances(&found.estimates.estimate);
    let fit = PathSurvival::new([&data.outcome(0)?, &data.outcome(1)?], options)?;
    let request = Request::new(Quantity::Survival, at.view());
    let found =
        Analytic::default().estimates(&PathSurfaces::new(&fit, vec![0, 1], vec![0])?, &request)?;
    chances(&found.estimates.estimate);
    Ok(())
}

fn with_death(data: &Cohort) -> Result<()> {
    let rows: Vec<usize> = (0..data.ids.len()).collect();
    let history = History::new(data.outcome(0)?, Groups::new(&rows))?;
    let table = MeanFunction::new(&history, None)?.table(Some(data.events[1].view()))?;
    let request = Request::new(Quantity::Mean, grid(&[&[0.0, 2.0, 9.0]]).view());
    let found =
        Analytic::default().estimates(&LifeCurves::new(&table, vec![0], None)?, &request)?;
    finite(&found.estimates.estimate);
    let model = RecurrentCox::new("a", &history, data.x()).death(data.events[1].view(), None);
    model.fit().map(|fit| sound(fit.coefficients()))
}

fn dependence(data: &Cohort) -> Result<()> {
    let (a, ids) = (data.outcome(0)?, Groups::new(&data.ids));
    let options = Options::new().cluster(ids.clone());
    for copula in [Copula::Clayton, Copula::Gumbel] {
        if let Ok(fit) =
            copula_cox("a", &a, (data.x(), &Covariates::none()), copula, options.clone())
        {
            chances(&fit.kendall_tau(Array2::zeros((1, 0)).view(), 0.95)?.estimate);
        }
    }
    if let Ok(fit) = frailty_cox("a", &a, data.x(), options.clone(), None) {
        finite(&fit.coefficients().estimate);
        chances(&[fit.variance_test()?.p_value]);
    }
    if let Ok(fit) = cox_exchangeable("a", &a, data.x(), options) {
        sound(fit.coefficients());
    }
    aft("a", &a, &data.x(), (Some(ids), None), RankWeight::Gehan, 1)
        .map(|fit| sound(fit.coefficients()))
}

fn repaired(data: &Cohort) -> Result<()> {
    let (a, b, options) =
        (data.outcome(0)?, data.outcome(1)?, SurvivalOptions::new(Method::Dabrowska));
    let fit =
        JointSurvival::repaired([&a, &b], [0, 1].map(|k| data.times[k].view()), None, options)?;
    chances(&fit.evaluate(Quantity::Survival, grid(&[&[0.0, 2.0, 9.0], &[1.0, 3.0]]).view())?);
    Ok(())
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn every_call_is_sound_or_refused(data in cohorts()) {
        for analysis in [marginal, joint, pairwise, surfaces, lehmann, association, recurrent, with_causes, with_death, dependence, repaired] {
            if let Err(error) = analysis(&data) {
                prop_assert!(!error.to_string().is_empty());
            }
        }
    }
}
