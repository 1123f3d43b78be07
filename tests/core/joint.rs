use cohazard::hazards::{Exposure, Hazard, HazardModel, Options, Piece, Profile, Varying, cox};
use cohazard::ndarray::{Array1, Array2, array, aview1, s};
use cohazard::prelude::*;
use cohazard::simulate::ClaytonOakes;
use cohazard::{Error, Result};
use proptest::prelude::*;

use crate::support::*;

#[test]
fn retinopathy_matches_the_reference() {
    let data = Data::read("retinopathy_pairs");
    let [treated, control] = data.eyes();
    let covariates = data.covariates(&["age", "adult", "risk"]);
    let fit = JointCox::new(&[("a", &treated), ("b", &control)], covariates).fit().unwrap();
    let expected = &reference("joint_cox")["fits"]["retinopathy_pairs"];
    assert_close(&fit.coefficients().estimate, &figures(&expected["estimate"]), 1e-7);
    assert_close(&fit.coefficients().std_error(), &figures(&expected["robust_se"]), 1e-7);
}

/// The outcomes of the colon trial, and the indicator of its combined therapy.
fn colon(data: &Data) -> (Outcome, Outcome, Array1<f64>) {
    let recurrence = data.outcome("recurrence", "recurrence_event");
    (recurrence, data.outcome("death", "death_event"), data.indicator("rx", "Lev+5FU"))
}

#[test]
fn colon_and_its_surfaces_match_the_reference() -> Result<()> {
    let (data, file) = (Data::read("colon"), reference("joint_cox"));
    let (recurrence, death, therapy) = colon(&data);
    let terms = Covariates::none()
        .with("lev5fu", therapy)
        .with("node4", data.numbers("node4"))
        .with("age", data.numbers("age"));
    let fit = JointCox::new(&[("a", &recurrence), ("b", &death)], terms).fit()?;
    assert_matches(&fit.coefficients().estimate, &file["fits"]["colon"]["estimate"], 1e-7);
    assert_matches(&fit.coefficients().std_error(), &file["fits"]["colon"]["robust_se"], 1e-7);

    let surface = fit.at("a:b", &[("lev5fu", 1.0), ("node4", 0.0), ("age", 60.0)])?;
    let (expected, at) = (&file["colon_survival"], points(&file["colon_survival"]["at"]));
    assert_matches(&surface.survival(&at)?.estimate, &expected["survival"], 1e-7);
    for (entry, quantity) in
        [("cross_ratio", Quantity::CrossRatio), ("concordance", Quantity::Concordance)]
    {
        assert_matches(&surface.read(quantity, &at)?.estimate, &expected[entry], 1e-8);
    }
    Ok(())
}

#[test]
fn a_term_of_both_times_matches_the_reference() -> Result<()> {
    let (recurrence, death, therapy) = colon(&Data::read("colon"));
    let terms = Covariates::none().with("lev5fu", &therapy);
    let fit = JointCox::new(&[("a", &recurrence), ("b", &death)], terms)
        .varying(Varying::new("lag", &therapy, |[first, second]| (second - first) / 365.0))
        .fit()?;
    let (found, expected) = (fit.coefficients(), &reference("joint_cox")["colon_varying"]);
    assert_matches(found.estimate.slice(s![2..]), &expected["estimate"], 1e-7);
    assert_matches(found.std_error().slice(s![2..]), &expected["robust_se"], 1e-7);
    Ok(())
}

#[test]
fn the_thread_count_changes_no_bit() {
    let design = ClaytonOakes { theta: 2.0, gamma: 0.5, beta: vec![0.5; 2], censoring_rate: 1.0 };
    let cohort = design.draw(60_000, 1).unwrap();
    let fit = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let [a, b] = [0, 1].map(|k| cohort.outcomes[k].outcome().unwrap());
            let z = Covariates::none().with("z", aview1(&cohort.z));
            let fit = JointCox::new(&[("a", &a), ("b", &b)], z).fit().unwrap();
            (fit.coefficients().estimate.clone(), fit.coefficients().covariance.clone())
        })
    };
    assert_eq!(fit(1), fit(5));
}

#[test]
fn bad_arrays_are_refused() {
    let (time, event) = (array![1.0, 2.0, 3.0], array![true, true, false]);
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        let refused = Outcome::new(array![1.0, bad, 3.0].view(), event.view());
        assert!(matches!(refused, Err(Error::Values { count: 1, rows, .. }) if rows == [1]));
    }
    let outcome = Outcome::new(time.view(), event.view()).unwrap();
    let fit =
        |x: Array1<f64>, options| cox("t", &outcome, Covariates::none().with("x", x), options);
    assert!(matches!(fit(array![1.0, 2.0], Options::new()), Err(Error::Length { .. })));
    assert!(matches!(fit(array![1.0, f64::NAN, 0.0], Options::new()), Err(Error::Values { .. })));
    assert!(matches!(fit(array![1.0, 1.0, 1.0], Options::new()), Err(Error::Collinear { .. })));
    let negative = Options::new().weights(array![1.0, -1.0, 1.0]);
    assert!(matches!(fit(array![1.0, 0.0, 1.0], negative), Err(Error::Values { .. })));
}

proptest! {
    #![proptest_config(seeded(256))]

    /// With no covariates, each baseline jump is a ratio of two sums that can be written out.
    #[test]
    fn baselines_equal_their_definition(
        rows in prop::collection::vec((any::<[(u8, u8, bool); 3]>(), 1u8..5, 0u8..2), 2..60),
        axes in 1usize..=3,
        delayed: [bool; 3],
    ) {
        let mut rows = rows;
        rows[0].0.iter_mut().for_each(|axis| axis.2 = true);
        let entry = |i: usize, k: usize| f64::from(rows[i].0[k].0 % 4 * u8::from(delayed[k]));
        let time = |i: usize, k: usize| entry(i, k) + f64::from(1 + rows[i].0[k].1 % 5);
        let weight = |i: usize| 1e8f64.powi(rows[i].1.into());
        let column = |value: &dyn Fn(usize) -> f64| (0..rows.len()).map(value).collect::<Array1<_>>();
        let outcome = |k: usize| {
            let event: Array1<_> = rows.iter().map(|row| row.0[k].2).collect();
            let (entry, time) = (column(&|i| entry(i, k)), column(&|i| time(i, k)));
            Outcome::with_entry(entry.view(), time.view(), event.view()).unwrap()
        };
        let outcomes: Vec<_> = (0..axes).map(outcome).collect();
        let strata = Groups::new(&rows.iter().map(|row| row.2).collect::<Vec<_>>());
        let options = Options::new().weights(column(&weight)).strata(strata.clone());
        let outcomes: Vec<_> = outcomes.iter().collect();
        let hazard = Hazard::new("h", &outcomes, Covariates::none(), options);
        let fit = HazardModel::fit(vec![hazard]).unwrap();

        let inside = || (0..rows.len()).filter(|&i| strata.codes()[i] == 0);
        let total = |j: usize| -> f64 {
            let at_risk = |&i: &usize| (0..axes).all(|k| entry(i, k) < time(j, k) && time(j, k) <= time(i, k));
            inside().filter(at_risk).map(weight).sum()
        };
        let counted = |&j: &usize| (0..axes).all(|k| rows[j].0[k].2 && time(j, k) <= 6.0);
        let expected: f64 = inside().filter(counted).map(|j| weight(j) / total(j)).sum();
        let piece = Piece::new(0, vec![]);
        let exposure = Exposure::new(0, (0..axes).collect(), vec![piece]);
        let profile = Profile::new(vec![exposure]);
        let at = Array2::from_elem((1, axes), 6.0);
        let found = fit.evaluate(Quantity::CumulativeHazard, &[profile], at.view()).unwrap();
        assert_close(&found, &[expected], 1e-13);
    }
}
