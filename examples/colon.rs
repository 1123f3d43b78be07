//! The colon cancer trial: what therapy does to relapse, to death, and to both.
//!
//! Death ends the follow-up of recurrence, so a relapse is the first of the two.

use cohazard::assumptions::failure_censors;
use cohazard::ndarray::{Array1, array};
use cohazard::prelude::*;

const COLON: &str = include_str!("../python/cohazard/data/colon.csv");

/// One column of the file, which has no commas inside its fields.
fn text(name: &str) -> Array1<&'static str> {
    let mut rows = COLON.lines().map(|line| line.split(',').map(|field| field.trim_matches('"')));
    let place = rows.next().and_then(|mut header| header.position(|field| field == name));
    rows.filter_map(|mut row| row.nth(place?)).collect()
}

fn numbers(name: &str) -> Array1<f64> {
    text(name).mapv(|field| field.parse().unwrap_or(f64::NAN))
}

fn main() -> cohazard::Result<()> {
    let [recurred, died] =
        ["recurrence_event", "death_event"].map(|name| text(name).mapv(|f| f == "1"));
    let relapse = Outcome::new(numbers("recurrence").view(), (recurred | &died).view())?;
    let death = Outcome::new(numbers("death").view(), died.view())?;
    assert!(!failure_censors(&death, &relapse)?);
    let covariates = Covariates::none()
        .with("lev5fu", text("rx").mapv(|arm| f64::from(arm == "Lev+5FU")))
        .with("node4", numbers("node4"))
        .with("age", numbers("age"));
    let fit = JointCox::new(&[("relapse", &relapse), ("death", &death)], covariates).fit()?;
    println!("{}", fit.summary());

    let same_effect = array![
        [1.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0]
    ];
    let test = fit.test(same_effect.view(), array![0.0, 0.0].view(), Errors::Robust)?;
    println!("\nIs the effect of therapy the same in all three parts? p = {:.4}\n", test.p_value);

    let at = [[365.0, 730.0], [365.0, 1095.0], [1095.0, 1825.0]];
    for therapy in [0.0, 1.0] {
        let values = [("lev5fu", therapy), ("node4", 0.0), ("age", 60.0)];
        let survival = fit.at("relapse:death", &values)?.survival(&at)?;
        for (point, survival) in at.iter().zip(&survival.estimate) {
            println!("lev5fu {therapy}: joint survival at days {point:?} is {survival:.4}");
        }
    }
    Ok(())
}

#[test]
fn runs() -> cohazard::Result<()> {
    main()
}
