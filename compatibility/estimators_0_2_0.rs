//! Every estimator of the crate, once, on simulated data.

use cohazard::association::{Bins, CauseCrossRatio, Competing};
use cohazard::data::{Causes, Covariates, Groups, Outcome, grid};
use cohazard::hazards::{
    Copula, CurveOptions, JointCox, Options, PairwiseCox, Surfaces, competing_cox, copula_cox, cox,
    cox_exchangeable, fine_gray, frailty_cox, joint_competing_cox,
};
use cohazard::inference::Scale;
use cohazard::lehmann::Lehmann;
use cohazard::ndarray::{Array1, aview1, s};
use cohazard::recurrent::{History, MeanFunction, RankWeight, RecurrentCox, aft, recurrent_aft};
use cohazard::resample::{Bootstrap, Interval};
use cohazard::simulate::{ClaytonOakes, Death, Recurrences, Register, Twins};
use cohazard::surface::{
    Analytic, Evaluation, GroupSurfaces, JointSurvival, Method, PathSurfaces, PathSurvival,
    Quantity, Request, SurvivalOptions, pseudo_observations,
};
use cohazard::tables::{LifeCurves, LifeTable, TableOptions};

fn pairs() -> cohazard::Result<()> {
    let design = ClaytonOakes { theta: 2.0, gamma: 0.7, beta: vec![0.7; 2], censoring_rate: 1.0 };
    let cohort = design.draw(1000, 1)?;
    let (first, second) = (&cohort.outcomes[0], &cohort.outcomes[1]);
    let (left, right) = (first.outcome()?, second.outcome()?);
    let (named, at) = ([("left", &left), ("right", &right)], grid(&[&[0.2, 0.4], &[0.3]]));
    let z = Covariates::none().with("z", aview1(&cohort.z));

    let joint = JointCox::new(&named, z.clone()).fit()?;
    let treated = Surfaces::new(&joint, vec![joint.profile("left:right", 0, &[("z", 1.0)])?])?;
    let ratio = Evaluation::new(treated, Request::new(Quantity::CrossRatio, at.view()))?;
    let replicates = Bootstrap::new(100, 1).run(&ratio)?;
    let limits = ratio.summarize(&replicates, 0.95, Interval::Normal)?.interval;
    println!(
        "{}\ncross ratio {:.2?}, limits {limits:.2?}\n",
        joint.coefficients(),
        ratio.estimate()
    );

    let surface = JointSurvival::new(&[&left, &right], SurvivalOptions::new(Method::Dabrowska))?;
    println!("Dabrowska {:.3?}", surface.evaluate(Quantity::Survival, at.view())?);
    println!(
        "first pseudo-observations {:.3}",
        pseudo_observations([&left, &right], at.view())?.row(0)
    );
    println!("{}\n", Lehmann::simple(named, z).at(at.view()).fit()?.coefficients());

    let causes = [first, second].map(|own| aview1(&own.event).mapv(u32::from));
    let members = [0, 1]
        .map(|k| Competing { time: aview1(&cohort.outcomes[k].time), cause: causes[k].view() });
    let bins = CauseCrossRatio::new(members, [1, 1]).bins(Bins::Quantiles([vec![0.5], vec![0.5]]));
    println!("cross ratio by bin {:.2?}\n", bins.fit()?.estimates(Scale::Log, 0.95)?.estimate);

    // The same pairs with one row for each member.
    let time = [&first.time[..], &second.time[..]].concat();
    let event = [&first.event[..], &second.event[..]].concat();
    let outcome = Outcome::new(aview1(&time), aview1(&event))?;
    let z = Covariates::none().with("z", Array1::from(cohort.z.repeat(2)));
    let pair = Groups::new(&(0..2000).map(|row| row % 1000).collect::<Vec<_>>());
    let marginal = cox("time", &outcome, z.clone(), Options::new().cluster(pair.clone()))?;
    let (profile, times) = (marginal.profile("time", 0, &[("z", 1.0)])?, grid(&[&[0.2, 0.4]]));
    let curve =
        marginal.curves(&[profile], times.view(), CurveOptions::new(Quantity::BreslowSurvival))?;
    println!("{}\nsurvival {:.3?}\n", marginal.coefficients(), curve.estimate);
    println!("{}\n", PairwiseCox::new(&outcome, z, pair, None)?.fit()?.model().coefficients());
    Ok(())
}

fn dependence() -> cohazard::Result<()> {
    let design = ClaytonOakes { theta: 2.0, gamma: 0.0, beta: vec![0.7; 2], censoring_rate: 0.0 };
    let cohort = design.draw(500, 1)?;
    // Follow-up ends at the time 2.
    let ended = |times: &[f64]| {
        let times = aview1(times);
        Outcome::new(times.mapv(|t| t.min(2.0)).view(), times.mapv(|t| t <= 2.0).view())
    };
    let (first, second) = (&cohort.outcomes[0].time[..], &cohort.outcomes[1].time[..]);
    let (ends, options) = (Array1::from_elem(500, 2.0), SurvivalOptions::new(Method::Dabrowska));
    let repaired = JointSurvival::repaired(
        [&ended(first)?, &ended(second)?],
        [ends.view(); 2],
        None,
        options,
    )?;
    println!(
        "van der Laan {:.3?}\n",
        repaired.evaluate(Quantity::Survival, grid(&[&[0.4], &[0.4]]).view())?
    );

    let outcome = ended(&[first, second].concat())?;
    let z = Covariates::none().with("z", Array1::from(cohort.z.repeat(2)));
    let pair = Groups::new(&(0..1000).map(|row| row % 500).collect::<Vec<_>>());
    let options = Options::new().cluster(pair.clone());
    let terms = (z.clone(), &Covariates::none());
    println!(
        "{}\n",
        copula_cox("time", &outcome, terms, Copula::Clayton, options.clone())?.coefficients()
    );
    let frailty = frailty_cox("time", &outcome, z.clone(), options.clone(), None)?;
    println!(
        "{}\nvariance within {:.2?}\n",
        frailty.coefficients(),
        frailty.variance_interval(0.95)?
    );
    println!("{}\n", cox_exchangeable("time", &outcome, z.clone(), options)?.coefficients());
    println!(
        "{}\n",
        aft("time", &outcome, &z, (Some(pair), None), RankWeight::Gehan, 1)?.coefficients()
    );
    Ok(())
}

fn recurrences() -> cohazard::Result<()> {
    let design = Recurrences {
        rate: 1.0,
        beta: 0.5,
        frailty: 0.5,
        follow_up: 2.0,
        censoring_rate: 0.2,
        history_effect: 0.0,
    };
    let (start, rows) = design.draw(300, 1)?;
    let outcome =
        Outcome::with_entry(aview1(&start), aview1(&rows.times.time), aview1(&rows.times.event))?;
    let history = History::new(outcome, Groups::new(&rows.cluster))?;
    let z = Covariates::none().with("z", aview1(&rows.z));
    println!("{}\n", RecurrentCox::new("rate", &history, z.clone()).fit()?.coefficients());
    println!("{}\n", recurrent_aft("time", &history, &z, RankWeight::LogRank, 1)?.coefficients());
    let arm = Groups::new(&rows.z.iter().map(|&z| z > 0.0).collect::<Vec<_>>());
    println!("equal means: p = {:.2e}", MeanFunction::new(&history, Some(arm))?.test()?.p_value);

    let (start, rows, died) = design.draw_with_death(Death { rate: 0.3, effect: 0.0 }, 300, 1)?;
    let outcome =
        Outcome::with_entry(aview1(&start), aview1(&rows.times.time), aview1(&rows.times.event))?;
    let history = History::new(outcome, Groups::new(&rows.cluster))?;
    let z = Covariates::none().with("z", aview1(&rows.z));
    let means = RecurrentCox::new("mean", &history, z).death(aview1(&died), None).fit()?;
    let table = MeanFunction::new(&history, None)?.table(Some(aview1(&died)))?;
    let request = Request::new(Quantity::Mean, grid(&[&[1.5]]).view());
    let mean = Analytic::default().estimates(&LifeCurves::new(&table, vec![0], None)?, &request)?;
    println!("{}\nmean before death {:.3?}", means.coefficients(), mean.estimates.interval);
    Ok(())
}

fn register() -> cohazard::Result<()> {
    let design = Register {
        size: 2,
        covariates: 1,
        frailty: 1.0,
        death_rate: 1.0,
        censoring_rate: 2.0,
        late: 0.5,
    };
    let rows = design.draw(2000, 1)?;
    let ended = aview1(&rows.cause).mapv(|cause| cause > 0);
    let outcome = Outcome::with_entry(aview1(&rows.entry), aview1(&rows.time), ended.view())?;
    let codes = rows.cause.iter().map(|cause| cause.saturating_sub(1)).collect();
    let causes = Causes::new(outcome, codes, &["disease", "death"])?;
    let (family, at) = (Groups::new(&rows.family), grid(&[&[1825.0]]));

    let table = LifeTable::aalen_johansen(&causes, TableOptions::new().cluster(family.clone()))?;
    let request = Request::new(Quantity::Incidence, at.view());
    let risk =
        Analytic::default().estimates(&LifeCurves::new(&table, vec![0], Some(0))?, &request)?;
    println!("risk of disease {:.3?}\n", risk.estimates.interval);

    let (x, options) =
        (Covariates::none().with("x", aview1(&rows.covariates[0])), Options::new().cluster(family));
    println!("{}\n", fine_gray(&causes, 0, x.clone(), options.clone(), None)?.coefficients());
    let fit = competing_cox(&causes, vec![x; 2], options)?;
    let exposed = fit.cause_profile("disease", 0, &[("x", 1.0)])?;
    let risk = fit.curves(&[exposed], at.view(), CurveOptions::new(Quantity::Incidence))?;
    println!("{}\nrisk if exposed {:.3?}\n", fit.coefficients(), risk.interval);
    Ok(())
}

fn twins() -> cohazard::Result<()> {
    let rows =
        Twins { risk: 0.3, correlations: [0.5, 0.2], shared_censoring: false }.draw(2000, 1)?;
    let member = |twin: usize| {
        let cause = aview1(&rows.cause).slice_move(s![twin..;2]);
        let age = aview1(&rows.age).slice_move(s![twin..;2]);
        let outcome = Outcome::new(age, cause.mapv(|cause| cause > 0).view())?;
        let codes = cause.iter().map(|cause| cause.saturating_sub(1)).collect();
        Ok::<_, cohazard::Error>((
            outcome.clone(),
            Causes::new(outcome, codes, &["disease", "death"])?,
        ))
    };
    let (first, second, at) = (member(0)?, member(1)?, grid(&[&[80.0], &[80.0]]));
    let (request, options) =
        (Request::new(Quantity::Casewise, at.view()), SurvivalOptions::new(Method::Volterra));
    let joint =
        JointSurvival::of_causes([&first.1, &second.1], ["disease"; 2], true, options.clone())?;
    let casewise = Analytic::default()
        .estimates(&GroupSurfaces::new(&joint, vec![0, 1], vec![0])?, &request)?;
    println!("casewise concordance {:.3?}", casewise.estimates.interval);

    let fit = joint_competing_cox(
        [("a", &first.1), ("b", &second.1)],
        |_| Covariates::none(),
        Options::new(),
    )?;
    let pair = fit.pair_profile("a=disease:b=disease", 0, &[])?;
    let casewise = fit.curves(&[pair], at.view(), CurveOptions::new(Quantity::Casewise))?;
    println!("the same from the hazard model {:.3?}", casewise.interval);

    let paths =
        PathSurfaces::new(PathSurvival::new([&first.0, &second.0], options)?, vec![0, 1], vec![0])?;
    let both = Analytic::default()
        .estimates(&paths, &Request::new(Quantity::Survival, at.view()).start(50.0))?;
    println!("both free of every event, from 50 to 80: {:.3?}\n", both.estimates.interval);
    Ok(())
}

fn main() -> cohazard::Result<()> {
    pairs()?;
    dependence()?;
    register()?;
    twins()?;
    recurrences()
}
