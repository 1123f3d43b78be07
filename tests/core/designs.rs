//! Subjects, support, rank tests and matched sets, on data whose answers have a closed form.

use cohazard::curves::{Evaluation, Gap, Quantity, Request, Support};
use cohazard::data::{Covariates, Groups, Outcome};
use cohazard::hazards::{Options, cox};
use cohazard::ndarray::{Array1, array};
use cohazard::tables::{Compared, LifeCurves, LifeTable, RankTest, TableOptions};

use crate::support::assert_close;

#[test]
fn the_log_rank_test_is_the_classical_one() {
    // At the three failures, 2 of 4, 1 of 3 and 1 of 2 at risk are in the first group.
    let outcome =
        Outcome::new(array![1.0, 3.0, 2.0, 4.0].view(), array![true, true, true, false].view());
    let by = TableOptions::new().by(Groups::new(&[0, 0, 1, 1]));
    let table = LifeTable::kaplan_meier(&outcome.unwrap(), by).unwrap();
    let (test, expected) = (RankTest::new(Compared::Survival), 0.5 + 1.0 / 3.0 + 0.5);
    let counts = test.observed_and_expected(&table).unwrap();
    assert_close(counts.as_flattened(), &[2.0, expected, 1.0, 3.0 - expected], 1e-12);
    let statistic = (2.0 - expected) * (2.0 - expected) / (0.25 + 2.0 / 9.0 + 0.25);
    assert_close([&test.run(&table).unwrap().test.statistic], &[statistic], 1e-12);
}

#[test]
fn a_curve_is_nan_beyond_a_stretch_with_nobody_at_risk() {
    let entry = Array1::from_shape_fn(40, |row| if row < 20 { 0.0 } else { 50.0 });
    let time = Array1::from_shape_fn(40, |row| entry[row] + (row % 20 + 1) as f64);
    let event = Array1::from_shape_fn(40, |row| row % 20 < 10);
    let outcome = Outcome::with_entry(entry.view(), time.view(), event.view()).unwrap();
    let table = LifeTable::kaplan_meier(&outcome, TableOptions::new()).unwrap();
    let curves = LifeCurves::new(&table, vec![0], None).unwrap();
    let request = Request::new(Quantity::Survival, array![[10.0], [60.0]].view());
    let support = Support::of(&curves, &request).unwrap();
    assert_eq!((support.lost, support.gap), (vec![1], Some(Gap::Between(20.0, 50.0))));
    let values = Evaluation::new(&curves, request).unwrap();
    assert_close(&values.estimate()[..1], &[0.5], 1e-12);
    assert!(values.estimate()[1].is_nan());
}

#[test]
fn a_life_table_refuses_rows_after_a_failure() {
    let (entry, time) = (array![0.0, 1.0], array![1.0, 2.0]);
    let table = |event: Array1<bool>| {
        let outcome = Outcome::with_entry(entry.view(), time.view(), event.view()).unwrap();
        LifeTable::kaplan_meier(&outcome, TableOptions::new().subject(Groups::new(&[7, 7])))
    };
    assert!(table(array![true, false]).is_err());
    assert_eq!(table(array![false, true]).unwrap().clusters(), 1);
}

#[test]
fn matched_pairs_have_the_binomial_error() {
    // The exposed member fails first in 20 pairs, and the other in 10.
    let exposed = Array1::from_shape_fn(60, |row| f64::from((row % 2 == 0) == (row < 40)));
    let time = Array1::from_shape_fn(60, |row| (1 + row % 2) as f64);
    let outcome = Outcome::new(time.view(), time.mapv(|time| time == 1.0).view()).unwrap();
    let pairs = Groups::new(&(0..60).map(|row| row / 2).collect::<Vec<_>>());
    let covariates = Covariates::none().with("exposed", exposed);
    let fit = cox("time", &outcome, covariates, Options::new().strata(pairs)).unwrap();
    assert_close(&fit.coefficients().estimate, &[2f64.ln()], 1e-8);
    assert_close(&fit.coefficients().std_error(), &[(1.0 / 20.0 + 0.1f64).sqrt()], 1e-8);
}
