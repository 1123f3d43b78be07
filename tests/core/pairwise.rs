use cohazard::Result;
use cohazard::data::{pairs_within, rows_across};
use cohazard::hazards::{Options, Varying};
use cohazard::ndarray::{Array1, array, aview1};
use cohazard::prelude::*;

use crate::support::*;

#[test]
fn a_part_for_each_type_gives_the_figures_of_mhazard() -> Result<()> {
    let data = Data::read("retinopathy_pairs");
    let stacked =
        |names: [&str; 2]| Array1::from_iter(names.into_iter().flat_map(|name| data.numbers(name)));
    let event = stacked(["treated_event", "control_event"]).mapv(|event| event == 1.0);
    let outcome = Outcome::new(stacked(["treated", "control"]).view(), event.view())?;
    let terms = ["age", "adult", "risk"]
        .iter()
        .fold(Covariates::none(), |all, name| all.with(name, stacked([name; 2])));
    let types = Groups::new(&[[0; 197], [1; 197]].concat());
    let fit = PairwiseCox::new(&outcome, terms, numbered(&stacked(["id"; 2])), Some(types))?
        .by_type()
        .fit()?;
    let expected = &reference("joint_cox")["fits"]["retinopathy_pairs"];
    assert_matches(&fit.model().coefficients().estimate, &expected["estimate"], 1e-7);
    assert_matches(&fit.model().coefficients().std_error(), &expected["robust_se"], 1e-7);
    Ok(())
}

#[test]
fn members_of_one_type_survive_as_their_pairs_in_both_orders() -> Result<()> {
    let time = [1.0, 2.0, 3.0, 5.0, 4.0, 7.0, 6.0, 8.0];
    let outcome = Outcome::new(aview1(&time), aview1(&[true; 8]))?;
    let cluster = Groups::new(&[0, 0, 1, 1, 2, 2, 3, 3]);
    let fit = PairwiseCox::new(&outcome, Covariates::none(), cluster, None)?.fit()?;
    let found = fit.model().at("double", &[])?.survival(&[[1.5, 4.5], [4.5, 4.5]])?;
    assert_close(&found.estimate, &[4.0 / 8.0, 2.0 / 8.0], 1e-9);
    Ok(())
}

#[test]
fn two_types_equal_the_joint_model() {
    let (eyes, patients) = (Data::read("retinopathy"), Data::read("retinopathy_pairs"));
    let [treated, control] = patients.eyes();
    let lag = |[first, second]: [f64; 2]| second - first;
    let joint = JointCox::new(&[("a", &control), ("b", &treated)], patients.covariates(&["age"]))
        .options(Options::new().varying(Varying::new("lag", patients.numbers("age"), lag)))
        .fit()
        .unwrap();

    let (outcome, age, trt) =
        (eyes.outcome("futime", "status"), eyes.numbers("age"), eyes.numbers("trt"));
    let by_type = Covariates::none().with("a", &age * (1.0 - &trt)).with("b", &age * &trt);
    let (cluster, types) = (Groups::new(&eyes.text("id")), Groups::new(&eyes.text("trt")));
    let model = PairwiseCox::new(&outcome, by_type, cluster, Some(types)).unwrap();
    let of_pair = model.pairs()[0].iter().map(|&row| age[row as usize]).collect::<Array1<_>>();
    let model = model.pair_covariates(Covariates::none().with("age", of_pair));
    let fit = model.varying(Varying::new("lag", age.view(), lag)).fit().unwrap();
    let expected = joint.coefficients();
    assert_close(&fit.model().coefficients().estimate, &expected.estimate.to_vec(), 1e-9);
    assert_close(&fit.model().coefficients().std_error(), &expected.std_error().to_vec(), 1e-9);

    let profile = joint.profile("a:b", 0, &[("age", 20.0), ("lag", 20.0)]).unwrap();
    let expected = joint.evaluate(Quantity::Survival, &[profile], array![[24.0, 36.0]].view());
    let members = [((1, 0), &[0.0, 20.0][..]), ((0, 0), &[20.0, 0.0][..])];
    let reversed = fit.profile(members, &[20.0, 20.0]).unwrap();
    let found = fit.model().evaluate(Quantity::Survival, &[reversed], array![[36.0, 24.0]].view());
    assert_close(&found.unwrap(), &expected.unwrap(), 1e-9);
}

#[test]
fn pairs_and_boxes_are_listed_in_full() {
    let (cluster, types) = (Groups::new(&[7, 7, 9, 7]), Groups::new(&['m', 'f', 'f', 'm']));
    assert_eq!(pairs_within(&cluster, Some(&types)).unwrap(), [[1, 1, 0, 3], [0, 3, 3, 0]]);
    let boxes = rows_across(&[&Groups::new(&[1, 1, 2]), &Groups::new(&[2, 1, 1])]).unwrap();
    assert_eq!(boxes, [[0, 1, 0, 1, 2], [1, 1, 2, 2, 0]]);
}
