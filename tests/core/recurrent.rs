//! Recurrent events beside R's survival and mets.

use cohazard::Result;
use cohazard::hazards::Surfaces;
use cohazard::ndarray::Array1;
use cohazard::prelude::*;

use crate::support::*;

const TERMS: [&str; 3] = ["thiotepa", "number", "size"];

#[test]
fn the_rates_model_is_that_of_coxph() -> Result<()> {
    let (data, expected) = (Data::read("bladder"), &reference("cox")["fits"]["bladder"]);
    let history = History::new(data.visits(), data.groups("id"))?;
    let fit = RecurrentCox::new("rate", &history, data.covariates(&TERMS)).fit()?;
    assert_matches(&fit.coefficients().estimate, &expected["estimate"], 1e-7);
    assert_matches(&fit.coefficients().std_error(), &expected["robust_se"], 1e-7);
    Ok(())
}

#[test]
fn the_mean_function_adds_each_event_over_the_number_at_risk() -> Result<()> {
    let data = Data::read("bladder");
    let [start, stop, event, arm] =
        ["start", "stop", "event", "thiotepa"].map(|name| data.numbers(name));
    let mean = |group: f64, until: f64| {
        let rows = || (0..arm.len()).filter(|&row| arm[row] == group);
        let at_risk =
            |t: f64| rows().filter(|&row| start[row] < t && t <= stop[row]).count() as f64;
        rows().filter(|&row| stop[row] <= until).map(|row| event[row] / at_risk(stop[row])).sum()
    };
    let expected: [f64; 4] = [mean(0.0, 12.0), mean(0.0, 40.0), mean(1.0, 12.0), mean(1.0, 40.0)];
    let history = History::new(data.visits(), data.groups("id"))?;
    let model = MeanFunction::new(&history, Some(numbered(&arm)))?;
    assert_close(&model.table(None)?.mean(&[12.0, 40.0])?.estimate, &expected, 1e-9);
    let fit = model.fit()?;
    assert!(fit.at("mean", &[]).is_err());
    let groups = vec![fit.profile_of("mean", 0, &[])?, fit.profile_of("mean", 1, &[])?];
    assert_close(&Surfaces::new(&fit, groups)?.mean(&[12.0, 40.0])?.estimate, &expected, 1e-9);
    Ok(())
}

#[test]
fn means_before_death_are_those_of_mets() -> Result<()> {
    let (data, expected) = (Data::read("bladder"), reference("death"));
    let [id, start, stop] = ["id", "start", "stop"].map(|name| data.numbers(name));
    let (event, died) = (data.events("event"), data.events("died"));
    // mets breaks ties at random, and takes one status for a row.
    let (start, stop) =
        (&start + start.mapv(|t| f64::from(t > 0.0)) * &id / 1000.0, stop + &id / 1000.0);
    let event = Array1::from_shape_fn(id.len(), |row| event[row] && id.get(row + 1) == id.get(row));
    let history =
        History::new(Outcome::with_entry(start.view(), stop.view(), event.view())?, numbered(&id))?;

    let table = MeanFunction::new(&history, None)?.table(Some(died.view()))?;
    let mean = table.mean(&[6.0, 12.0, 24.0, 50.0])?;
    assert_matches(&mean.estimate, &expected["mean"], 1e-7);
    let model = RecurrentCox::new("mean", &history, data.covariates(&TERMS));
    let fit = model.death(died.view(), None).fit()?;
    assert_matches(&fit.coefficients().estimate, &expected["estimate"], 1e-7);
    // mets linearises a product limit as an exponential.
    assert_within(errors(&mean), &figures(&expected["mean_error"]), 0.02);
    assert_within(&fit.coefficients().std_error(), &figures(&expected["std_error"]), 0.02);
    Ok(())
}
