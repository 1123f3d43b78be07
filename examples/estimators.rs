//! Every estimator of the crate, once, on simulated data.

use cohazard::Result;
use cohazard::accelerated::RankWeight;
use cohazard::association::{Bins, Competing};
use cohazard::curves::Readout;
use cohazard::inference::Scale;
use cohazard::ndarray::{Array1, array, aview1};
use cohazard::prelude::*;
use cohazard::simulate::{self, Assignment, Family};

/// Prints the values of a curve or a surface with their limits, and any notices.
fn show(label: &str, values: &Readout) {
    let limits = values.interval.as_deref().unwrap_or_default();
    println!("{label}: {:.3?}, limits {limits:.3?}", values.estimate);
    values.notices.iter().for_each(|notice| println!("{notice}"));
}

fn covariate(z: &[f64]) -> Covariates<'static> {
    Covariates::none().with("z", Array1::from(z.to_vec()))
}

fn arms(z: &[f64]) -> Groups {
    Groups::new(&z.iter().map(|&z| z > 0.0).collect::<Vec<_>>())
}

/// Times whose causes are 0 for a censoring, 1 for disease and 2 for death.
fn causes(time: &[f64], cause: &[u32]) -> Result<Causes> {
    let outcome = Outcome::new(aview1(time), aview1(cause).mapv(|cause| cause > 0).view())?;
    let codes = cause.iter().map(|cause| cause.saturating_sub(1)).collect();
    Causes::new(outcome, codes, &["disease", "death"])
}

/// One row for each member of a family.
struct Members {
    time: Outcome,
    z: Covariates<'static>,
    arm: Groups,
    family: Groups,
}

impl Members {
    fn draw() -> Result<Self> {
        let (family, design) = (Family::Clayton(3.0), Assignment::Cluster);
        let law = simulate::Clusters { family, size: 2, design, beta: 0.7, censored: 0.3 };
        let rows = law.draw(500, 1)?;
        let (time, family) = (rows.times.outcome()?, Groups::new(&rows.cluster));
        Ok(Self { time, z: covariate(&rows.z), arm: arms(&rows.z), family })
    }
}

fn kaplan_meier(Members { time, arm, family, .. }: &Members) -> Result<()> {
    let fit = KaplanMeier::new(time).by(arm.clone()).cluster(family.clone()).fit()?;
    show("survival by arm", &fit.survival(&[0.5])?);
    println!("log-rank test: p = {:.2e}\n", fit.log_rank()?.p_value);
    Ok(())
}

fn rates(Members { time, arm, family, .. }: &Members) -> Result<()> {
    let fit = Rates::new(time).by(arm.clone()).cluster(family.clone()).per(100.0).fit()?;
    println!("rates by arm: {:.1?}", fit.estimates(0.95)?.estimate);
    println!("their ratio: {:.3?}\n", fit.ratio(1, 0, 0, 0.95)?.estimates.estimate);
    Ok(())
}

fn cox(Members { time, z, family, .. }: &Members) -> Result<()> {
    let model = Cox::new("time", time, z.clone()).cluster(family.clone());
    let fit = model.fit()?;
    show("marginal survival", &fit.at("time", &[("z", 1.0)])?.survival(&[0.5])?);
    println!("{}\n", fit.summary());
    println!("by weighted equations\n{}\n", model.exchangeable().fit()?.summary());
    Ok(())
}

fn pairwise_cox(Members { time, z, family, .. }: &Members) -> Result<()> {
    let fit = PairwiseCox::new(time, z.clone(), family.clone(), None)?.fit()?;
    show("both survive", &fit.at("double", &[("z", 1.0)])?.survival(&[[0.5, 0.5]])?);
    println!("{}\n", fit.summary());
    Ok(())
}

fn copula_cox(Members { time, z, family, .. }: &Members) -> Result<()> {
    let fit = CopulaCox::new("time", time, z.clone()).cluster(family.clone()).fit()?;
    show("both survive, by a copula", &fit.at(&[("z", 1.0)])?.survival(&[[0.5, 0.5]])?);
    println!("{}\n", fit.summary());
    Ok(())
}

fn frailty_cox(Members { time, z, family, .. }: &Members) -> Result<()> {
    let fit = FrailtyCox::new("time", time, z.clone()).cluster(family.clone()).fit()?;
    show("survival over all frailties", &fit.at(&[("z", 1.0)])?.survival(&[0.5])?);
    println!("{}\nvariance within {:.2?}\n", fit.summary(), fit.variance_interval(0.95)?);
    Ok(())
}

fn aft(Members { time, z, family, .. }: &Members) -> Result<()> {
    let fit = Aft::new("time", time, z).cluster(family.clone()).weight(RankWeight::Gehan).fit()?;
    show("accelerated survival", &fit.at(&[("z", 1.0)])?.survival(&[0.5])?);
    println!("{}\n", fit.summary());
    Ok(())
}

/// One row for each person, who may fall ill or die first.
struct Register {
    fate: Causes,
    z: Covariates<'static>,
    family: Groups,
}

impl Register {
    fn draw() -> Result<Self> {
        let law = simulate::Register {
            size: 2,
            covariates: 1,
            frailty: 1.0,
            death_rate: 1.0,
            censoring_rate: 2.0,
            late: 0.0,
        };
        let rows = law.draw(2000, 1)?;
        let (fate, family) = (causes(&rows.time, &rows.cause)?, Groups::new(&rows.family));
        Ok(Self { fate, z: covariate(&rows.covariates[0]), family })
    }
}

fn cumulative_incidence(Register { fate, family, .. }: &Register) -> Result<()> {
    let fit = CumulativeIncidence::new(fate).cluster(family.clone()).fit()?;
    show("risk of disease", &fit.cause("disease")?.incidence(&[1825.0])?);
    show("days lost to it", &fit.cause("disease")?.time_lost(&[1825.0])?);
    Ok(())
}

fn competing_cox(Register { fate, z, family }: &Register) -> Result<()> {
    let fit = CompetingCox::new(fate, z.clone()).cluster(family.clone()).fit()?;
    show("risk if exposed", &fit.at("disease", &[("z", 1.0)])?.incidence(&[1825.0])?);
    println!("{}\n", fit.summary());
    Ok(())
}

fn fine_gray(Register { fate, z, family }: &Register) -> Result<()> {
    let fit = FineGray::new("disease", fate, z.clone()).cluster(family.clone()).fit()?;
    show("the same by Fine and Gray", &fit.at("disease", &[("z", 1.0)])?.incidence(&[1825.0])?);
    println!("{}\n", fit.summary());
    Ok(())
}

/// One row for each subject, with two outcomes that are followed until the time 2.
struct Pairs {
    left: Outcome,
    right: Outcome,
    z: Covariates<'static>,
}

impl Pairs {
    fn draw() -> Result<Self> {
        let beta = vec![0.7; 2];
        let law = simulate::ClaytonOakes { theta: 2.0, gamma: 0.7, beta, censoring_rate: 0.0 };
        let rows = law.draw(500, 1)?;
        let [left, right] = [0, 1].map(|side| {
            let time = aview1(&rows.outcomes[side].time);
            Outcome::new(time.mapv(|t| t.min(2.0)).view(), time.mapv(|t| t <= 2.0).view())
        });
        Ok(Self { left: left?, right: right?, z: covariate(&rows.z) })
    }
}

fn joint_cox(Pairs { left, right, z }: &Pairs) -> Result<()> {
    let fit = JointCox::new(&[("left", left), ("right", right)], z.clone()).fit()?;
    let treated = fit.at("left:right", &[("z", 1.0)])?;
    show("joint survival", &treated.survival(&[[0.4, 0.3]])?);
    show("cross ratio", &treated.read(Quantity::CrossRatio, &[[0.4, 0.3]])?);
    println!("{}\n", fit.summary());
    Ok(())
}

fn lehmann(Pairs { left, right, z }: &Pairs) -> Result<()> {
    let model = Lehmann::simple([("left", left), ("right", right)], z.clone());
    println!("{}\n", model.at(array![[0.2, 0.3], [0.4, 0.3]].view()).fit()?.summary());
    Ok(())
}

fn joint_survival(Pairs { left, right, .. }: &Pairs) -> Result<()> {
    let (at, ends) = ([[0.4, 0.3]], Array1::from_elem(left.rows(), 2.0));
    let fit = Nonparametric::new().survival(&[left, right], Method::Dabrowska)?;
    show("Dabrowska", &fit.survival(&at)?);
    let fit = Nonparametric::new().repaired([left, right], [ends.view(); 2], None)?;
    show("van der Laan", &fit.survival(&at)?);
    show("along a path", &Nonparametric::new().path([left, right])?.survival(&at)?);
    Ok(())
}

/// The times and the causes of each of two twins.
type Twins = [(Vec<f64>, Vec<u32>); 2];

fn twins() -> Result<Twins> {
    simulate::CompetingRisks { family: Family::Clayton(2.0), share: 0.5, censoring_rate: 0.3 }
        .draw(1000, 1)
}

fn joint_incidence([first, second]: &Twins) -> Result<()> {
    let (first, second) = (causes(&first.0, &first.1)?, causes(&second.0, &second.1)?);
    let fit = Nonparametric::new().incidence([&first, &second], ["disease"; 2], true)?;
    show("casewise concordance", &fit.read(Quantity::Casewise, &[[1.0, 1.0]])?);
    let fit = JointCox::competing(&[("a", &first), ("b", &second)], Covariates::none()).fit()?;
    show("both fall ill", &fit.at("a=disease:b=disease", &[])?.incidence(&[[1.0, 1.0]])?);
    Ok(())
}

/// Each pair's two failures, as two codes in one person.
fn disease_map() -> Result<()> {
    let members = twins()?;
    let exit = Vec::from_iter(members[0].0.iter().zip(&members[1].0).map(|(a, b)| a.max(*b)));
    let (mut person, mut code, mut time) = (Vec::new(), Vec::new(), Vec::new());
    for (own, (times, causes)) in (0..).zip(&members) {
        for row in (0..exit.len()).filter(|&row| causes[row] == 1) {
            person.push(row as u32);
            code.push(own);
            time.push(times[row]);
        }
    }
    let diagnoses = Diagnoses { person: &person, code: &code, time: &time, onset: &time };
    let job = DiseaseMap::new(&vec![0.0; exit.len()], &exit, diagnoses).prepare()?;
    println!("{:?}: {:.3?}\n", job.pairs()[0], job.run()?[0]);
    Ok(())
}

fn heritability() -> Result<()> {
    let law = simulate::Twins { risk: 0.3, correlations: [0.5, 0.3], shared_censoring: true };
    let rows = law.draw(5000, 1)?;
    let twin = |k: usize| {
        let ages = Vec::from_iter(rows.age.iter().copied().skip(k).step_by(2));
        causes(&ages, &Vec::from_iter(rows.cause.iter().copied().skip(k).step_by(2)))
    };
    let zygosity = Groups::new(&Vec::from_iter(rows.identical.iter().step_by(2)));
    let fit = Nonparametric::new().by(zygosity).incidence(
        [&twin(0)?, &twin(1)?],
        ["disease"; 2],
        true,
    )?;
    println!(
        "A, C and E at 80: {:.2?}\n",
        Heritability::new(&fit, 1, 0).at(&[80.0])?.estimates.estimate
    );
    Ok(())
}

fn cause_cross_ratio(twins: &Twins) -> Result<()> {
    let members = twins
        .each_ref()
        .map(|(time, cause)| Competing { time: aview1(time), cause: aview1(cause) });
    let halves = Bins::Quantiles([vec![0.5], vec![0.5]]);
    let fit = CauseCrossRatio::new(members, [1, 1]).bins(halves).fit()?;
    println!("cross ratio by bin: {:.2?}\n", fit.estimates(Scale::Log, 0.95)?.estimate);
    Ok(())
}

/// Start-stop rows of events that recur until death.
struct Visits {
    history: History,
    died: Array1<bool>,
    z: Covariates<'static>,
    arm: Groups,
    /// The same rows, with each recurrence as a move between two states.
    moves: Moves,
    person: Groups,
}

impl Visits {
    fn draw() -> Result<Self> {
        let law = simulate::Recurrences {
            rate: 1.0,
            beta: 0.5,
            frailty: 0.5,
            follow_up: 2.0,
            censoring_rate: 0.2,
            history_effect: 0.0,
        };
        let death = simulate::Death { rate: 0.3, effect: 0.0 };
        let (start, rows, died) = law.draw_with_death(death, 300, 1)?;
        let (stop, event) = (aview1(&rows.times.time), aview1(&rows.times.event));
        let outcome = Outcome::with_entry(aview1(&start), stop, event)?;
        let (person, mut held, mut to) = (Groups::new(&rows.cluster), Vec::new(), Vec::new());
        for row in 0..start.len() {
            held.push(if start[row] == 0.0 { 0 } else { to[row - 1] });
            to.push(if died[row] { 2 } else { held[row] ^ u32::from(event[row]) });
        }
        let ends = Outcome::with_entry(aview1(&start), stop, (&event | &aview1(&died)).view())?;
        let moves = Moves::new(ends, held, &to, &["even", "odd", "dead"])?;
        let (history, z) = (History::new(outcome, person.clone())?, covariate(&rows.z));
        Ok(Self { history, died: died.into(), z, arm: arms(&rows.z), moves, person })
    }
}

fn mean_function(Visits { history, died, arm, .. }: &Visits) -> Result<()> {
    let fit = MeanFunction::new(history, Some(arm.clone()))?.table(Some(died.view()))?;
    show("mean number before death, by arm", &fit.mean(&[1.5])?);
    println!("equal means: p = {:.2e}\n", fit.mean_test()?.p_value);
    Ok(())
}

fn recurrent_cox(Visits { history, died, z, .. }: &Visits) -> Result<()> {
    println!("{}\n", RecurrentCox::new("rate", history, z.clone()).fit()?.summary());
    let fit = RecurrentCox::new("mean", history, z.clone()).death(died.view(), None).fit()?;
    show("mean number before death", &fit.at("mean", &[("z", 1.0)])?.mean(&[1.5])?);
    println!("{}\n", fit.summary());
    Ok(())
}

fn recurrent_aft(Visits { history, z, .. }: &Visits) -> Result<()> {
    let fit = RecurrentAft::new("time", history, z).fit()?;
    show("accelerated mean number", &fit.at(&[("z", 1.0)])?.mean(&[1.0])?);
    println!("{}", fit.summary());
    Ok(())
}

fn multi_state(Visits { moves, person, z, .. }: &Visits) -> Result<()> {
    let (fit, query) =
        (MultiState::new(moves).subject(person.clone()).fit()?, StateQuery::of(&["odd"]));
    show("chance of each state", &fit.probability(&[1.0])?);
    let landmark = fit.landmark(Some("odd"), Some(0.5))?;
    show("of a state, from it", &landmark.curves(&query)?.probability(&[1.0])?);
    let model = MultiStateCox::new(moves, z.clone()).subject(person.clone());
    let fit = model.pool("death", &["even->dead", "odd->dead"]).fit()?;
    show("time in it, if exposed", &fit.at(&[("z", 1.0)], &query)?.time_in_state(&[1.0])?);
    println!("{}", fit.summary());
    Ok(())
}

fn each<Data>(data: &Data, estimators: &[fn(&Data) -> Result<()>]) -> Result<()> {
    estimators.iter().try_for_each(|estimator| estimator(data))
}

fn main() -> Result<()> {
    each(
        &Members::draw()?,
        &[rates, kaplan_meier, cox, pairwise_cox, copula_cox, frailty_cox, aft],
    )?;
    each(&Register::draw()?, &[cumulative_incidence, competing_cox, fine_gray])?;
    each(&Pairs::draw()?, &[joint_cox, lehmann, joint_survival])?;
    each(&twins()?, &[joint_incidence, cause_cross_ratio])?;
    heritability()?;
    disease_map()?;
    each(&Visits::draw()?, &[mean_function, recurrent_cox, recurrent_aft, multi_state])
}

#[test]
fn runs() -> Result<()> {
    main()
}
