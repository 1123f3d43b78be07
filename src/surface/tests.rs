//! Errors come from reverse passes, which the Python tests hold to numerical derivatives. Bands come
//! from forward passes, which are held to the reverse ones here.

use std::sync::Arc;

use ndarray::{Array1, aview1};

use super::{GroupSurfaces, JointSurvival, Method, PathSurfaces, PathSurvival, SurvivalOptions};
use crate::curves::{Quantity, Request, Source};
use crate::data::{Causes, Covariates, Groups, Outcome, grid};
use crate::hazards::{
    ExposureColumns, JointCox, Options, ProfileTable, Standardization, Surfaces, Varying,
    competing_cox, fine_gray, joint_competing_cox,
};
use crate::influence::Mode;
use crate::life_tables::{LifeCurves, LifeTable, TableOptions};
use crate::recurrent::{History, MeanFunction, RecurrentCox};
use crate::simulate::{ClaytonOakes, Death, Recurrences};

const OF_TWO: [Quantity; 5] = [
    Quantity::Survival,
    Quantity::CumulativeHazard,
    Quantity::FirstGivenSecond,
    Quantity::CrossRatio,
    Quantity::Concordance,
];

pub(crate) fn check_passes(source: &dyn Source, quantities: &[Quantity]) {
    let at = grid(&vec![&[0.2, 0.5][..]; source.axes()]);
    for &quantity in quantities {
        let request = Request::new(quantity, at.view());
        let family = source.fit(Mode::Tracked, &request.scope()).unwrap();
        let series = request.series((source, &*family), 0).unwrap();
        request.at_points(&series, at.view(), false).unwrap().assert_transposes();
    }
}

/// Three tied outcomes, a binary covariate and a continuous one.
fn cohort() -> (Vec<Outcome>, [Vec<f64>; 2]) {
    let design = ClaytonOakes { theta: 2.0, gamma: 0.5, beta: vec![0.5; 3], censoring_rate: 0.5 };
    let cohort = design.draw(120, 1).unwrap();
    let outcome = |k: usize| {
        let time = aview1(&cohort.outcomes[k].time).mapv(|t| (t * 16.0).ceil() / 16.0);
        Outcome::new(time.view(), aview1(&cohort.outcomes[k].event)).unwrap()
    };
    let x = (0..120).map(|k| f64::from(k).sin()).collect();
    ((0..3).map(outcome).collect(), [cohort.z.clone(), x])
}

#[test]
fn nonparametric_surfaces() {
    let (outcomes, _) = cohort();
    for method in [Method::Dabrowska, Method::Volterra, Method::PrenticeCai] {
        for count in 2..=if method == Method::PrenticeCai { 2 } else { 3 } {
            let chosen: Vec<_> = outcomes.iter().take(count).collect();
            let fit = JointSurvival::new(&chosen, SurvivalOptions::new(method)).unwrap();
            let source = GroupSurfaces::new(&fit, (0..count).collect(), vec![0]).unwrap();
            check_passes(&source, &OF_TWO[..if count == 2 { 5 } else { 2 }]);
        }
    }
}

#[test]
fn profiles_and_their_means() {
    let (outcomes, [z, x]) = cohort();
    let lag = Varying::new("lag", aview1(&z), |[a, b]: [f64; 2]| b - a);
    for options in [Options::new(), Options::new().varying(lag)] {
        let named = [("a", &outcomes[0]), ("b", &outcomes[1])];
        let model = JointCox::new(&named, Covariates::none().with("x", aview1(&x)));
        let fit = model.options(options).fit().unwrap();
        let profile = fit.profile("a:b", 0, &[("x", 0.5), ("lag", 1.0)]).unwrap();
        check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &OF_TWO);
        let columns = |part: usize, axes| {
            let terms = [&x, &z].into_iter().take(fit.parts[part].part.names.len());
            ExposureColumns::new(part, axes, terms.map(|column| Arc::new(column.clone())).collect())
        };
        let mean = |exposures| {
            let means =
                Standardization::new(&fit, vec![ProfileTable::new(120, exposures).unwrap()]);
            means.unwrap().sampled(Groups::new(&(0..120).collect::<Vec<_>>())).unwrap()
        };
        let joint = mean(vec![columns(0, vec![0]), columns(1, vec![1]), columns(2, vec![0, 1])]);
        check_passes(&joint, &OF_TWO[..3]);
        let single = mean(vec![columns(0, vec![0])]);
        check_passes(&single, &[Quantity::Survival, Quantity::BreslowSurvival]);
    }
}

#[test]
fn competing_risks() {
    let (outcomes, [z, x]) = cohort();
    let codes = (0..120).map(|row| row % 2).collect();
    let causes = Causes::new(outcomes[0].clone(), codes, &["a", "b"]).unwrap();
    let table = LifeTable::aalen_johansen(&causes, TableOptions::new()).unwrap();
    let quantities = [Quantity::Incidence, Quantity::Survival, Quantity::TimeLost];
    check_passes(&LifeCurves::new(&table, vec![0], Some(1)).unwrap(), &quantities);
    let terms = Covariates::none().with("z", aview1(&z));
    let fit = competing_cox(&causes, vec![terms.clone(); 2], Options::new()).unwrap();
    let profile = fit.cause_profile("a", 0, &[("z", 9.0)]).unwrap();
    check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &quantities[..1]);
    let columns = |part| ExposureColumns::new(part, vec![0], vec![Arc::new(x.repeat(9))]);
    let rows = ProfileTable::new(1080, vec![columns(0), columns(1)]).unwrap();
    check_passes(&Standardization::new(&fit, vec![rows]).unwrap(), &quantities[..2]);
    let fit = fine_gray(&causes, 0, terms, Options::new(), None).unwrap();
    let profile = fit.profile("a", 0, &[("z", 1.0)]).unwrap();
    check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &[Quantity::BreslowIncidence]);
}

/// The recurrences of 80 subjects, their binary covariate, and whether each row ends in death.
fn recurrences(history_effect: f64, death_rate: f64) -> (History, Vec<f64>, Vec<bool>) {
    let design = Recurrences {
        rate: 2.0,
        beta: 0.5,
        frailty: 1.0,
        follow_up: 1.0,
        censoring_rate: 1.0,
        history_effect,
    };
    let death = Death { rate: death_rate, effect: 0.0 };
    let (start, rows, died) = design.draw_with_death(death, 80, 1).unwrap();
    let outcome =
        Outcome::with_entry(aview1(&start), aview1(&rows.times.time), aview1(&rows.times.event));
    (History::new(outcome.unwrap(), Groups::new(&rows.cluster)).unwrap(), rows.z, died)
}

#[test]
fn estimated_censoring_weights() {
    let (history, z, _) = recurrences(0.2, 0.0);
    let x = Array1::from_iter(history.censoring_rows().into_iter().map(|row| f64::from(row).sin()));
    let model = RecurrentCox::new("a", &history, Covariates::none().with("z", aview1(&z)));
    let fit = model.censoring(Covariates::none().with("x", x), None).fit().unwrap();
    let profile = fit.profile("a", 0, &[("z", 1.0)]).unwrap();
    check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &[Quantity::CumulativeHazard]);
}

#[test]
fn pairs_with_causes_and_paths() {
    let (outcomes, [z, _]) = cohort();
    let causes = |k: u32| {
        let codes = (0..120).map(|row| (row >> k) % 2).collect();
        Causes::new(outcomes[k as usize].clone(), codes, &["a", "b"]).unwrap()
    };
    let (first, second, options) = (causes(0), causes(1), SurvivalOptions::new(Method::Volterra));
    let quantities = [Quantity::Incidence, Quantity::Casewise, Quantity::RiskRatio];
    let fit =
        JointSurvival::of_causes([&first, &second], ["a", "b"], true, options.clone()).unwrap();
    check_passes(&GroupSurfaces::new(&fit, vec![0, 1], vec![0]).unwrap(), &quantities);
    let terms = |_: &str| Covariates::none().with("z", aview1(&z));
    let fit = joint_competing_cox([("x", &first), ("y", &second)], terms, Options::new()).unwrap();
    let profile = fit.pair_profile("x=a:y=b", 0, &[("z", 1.0)]).unwrap();
    check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &quantities);
    let fit = PathSurvival::new([&outcomes[0], &outcomes[1]], options).unwrap();
    check_passes(&PathSurfaces::new(&fit, vec![0, 1], vec![0]).unwrap(), &[Quantity::Survival]);
}

#[test]
fn recurrences_that_end_in_death() {
    let (history, z, died) = recurrences(0.0, 1.0);
    let table = MeanFunction::new(&history, None).unwrap().table(Some(aview1(&died))).unwrap();
    let quantities = [Quantity::Mean, Quantity::MeanArea, Quantity::RateWhileAlive];
    check_passes(&LifeCurves::new(&table, vec![0], None).unwrap(), &quantities);
    let model = RecurrentCox::new("a", &history, Covariates::none().with("z", aview1(&z)));
    let fit = model.death(aview1(&died), None).fit().unwrap();
    let profile = fit.profile("a", 0, &[("z", 1.0)]).unwrap();
    check_passes(&Surfaces::new(&fit, vec![profile]).unwrap(), &[Quantity::CumulativeHazard]);
}
