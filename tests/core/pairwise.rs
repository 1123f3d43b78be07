use cohazard::data::{Covariates, Groups, pairs_within, rows_across};
use cohazard::hazards::{JointCox, Options, PairwiseCox, Varying};
use cohazard::ndarray::array;
use cohazard::surface::Quantity;

use crate::support::{Data, assert_close};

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
    let of_pair = model.pairs()[0]
        .iter()
        .map(|&row| age[row as usize])
        .collect::<cohazard::ndarray::Array1<_>>();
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
