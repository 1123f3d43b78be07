use cohazard::ndarray::{Array1, array};
use cohazard::prelude::*;

use crate::support::{assert_close, assert_matches, figures, limits, reference};

/// Two groups with these events and person-times.
fn with_counts(counts: &[f64]) -> (Outcome, Groups) {
    let group = |k: usize| {
        let (events, time) = (counts[k] as usize, counts[k + 2]);
        (0..=events).map(move |row| (k, time / (events + 1) as f64, row < events))
    };
    let rows = || group(0).chain(group(1));
    let time = Array1::from_iter(rows().map(|row| row.1));
    let event = Array1::from_iter(rows().map(|row| row.2));
    let by = Groups::new(&Vec::from_iter(rows().map(|row| row.0)));
    (Outcome::new(time.view(), event.view()).unwrap(), by)
}

#[test]
fn limits_and_ratios_are_those_of_poisson_test() {
    let r = reference("register");
    for k in [0, 1, 3] {
        let (outcome, by) = with_counts(&figures(&r["counts"][k]));
        let fit = Rates::new(&outcome).by(by).fit().unwrap();
        let (low, high) = limits(&fit.estimates(0.95).unwrap());
        assert_matches(&[low[0], high[0]], &r["limits"][k], 1e-9);
        let ratio = fit.ratio(0, 1, 0, 0.95).unwrap();
        let (low, high) = limits(&ratio.estimates);
        let found = [ratio.estimates.estimate[0], low[0], high[0], ratio.p_value];
        assert_matches(&found, &r["ratios"][k], 1e-9);
    }
}

#[test]
fn a_population_gives_standardised_rates_and_expected_events() {
    let (outcome, cells) = with_counts(&[2.0, 6.0, 10.0, 20.0]);
    let direct = Rates::new(&outcome).standard(cells.clone(), &[3.0, 1.0]).fit().unwrap();
    assert_close(&direct.estimates(0.95).unwrap().estimate, &[0.75 * 0.2 + 0.25 * 0.3], 1e-12);
    let rates = array![[0.1], [0.15]];
    let indirect = Rates::new(&outcome).reference(cells.clone(), rates.view()).fit().unwrap();
    assert_close(&indirect.estimates(0.95).unwrap().estimate, &[2.0], 1e-12);
    assert!(Rates::new(&outcome).standard(cells, &[1.0]).fit().is_err());
    assert!(direct.ratio(0, 1, 0, 0.95).is_err());
}
