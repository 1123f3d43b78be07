//! A reversible model beside R's survfit, coxph and etm.

use cohazard::ndarray::{Array1, aview1};
use cohazard::prelude::*;
use cohazard::{Error, Result};

use crate::support::*;

const STATES: [&str; 3] = ["well", "ill", "dead"];

/// With `astray`, the second row begins in the wrong state.
fn reversible(astray: bool) -> Result<(Moves, Groups, Covariates<'static>)> {
    let rows = &reference("states")["reversible_rows"];
    let codes = |name: &str| -> Vec<u32> {
        let code = |label: &serde_json::Value| STATES.iter().position(|state| label == state);
        rows[name].as_array().unwrap().iter().map(|label| code(label).unwrap_or(3) as u32).collect()
    };
    let [id, entry, exit, x] = ["id", "entry", "exit", "x"].map(|name| figures(&rows[name]));
    let (mut held, to) = (codes("state"), codes("to"));
    let later = entry.iter().position(|&entry| entry > 0.0).unwrap();
    held[later] ^= u32::from(astray);
    let moved = aview1(&to).mapv(|code| code < 3);
    let outcome = Outcome::with_entry(aview1(&entry), aview1(&exit), moved.view())?;
    let x = Covariates::none().with("x", Array1::from(x));
    Ok((Moves::new(outcome, held, &to, &STATES)?, numbered(&id.into()), x))
}

#[test]
fn chances_are_those_of_survfit_and_etm() -> Result<()> {
    let ((moves, id, _), r) = (reversible(false)?, &reference("states")["reversible"]);
    let fit = MultiState::new(&moves).subject(id).fit()?;
    for state in STATES {
        let query = StateQuery::of(&[state]);
        let found = fit.curves(&query)?.probability(&figures(&r["plain"]["at"]))?;
        assert_matches(&found.estimate, &r["plain"]["estimate"][state], 1e-9);
        assert_matches(errors(&found), &r["plain"]["error"][state], 1e-9);
        let found = fit.curves(&query.given("ill").start(2.0))?.probability(&[5.0, 8.0])?;
        assert_matches(&found.estimate, &r["given"]["estimate"][state], 1e-9);
    }
    Ok(())
}

#[test]
fn the_model_of_each_transition_is_that_of_coxph() -> Result<()> {
    let ((moves, id, x), r) = (reversible(false)?, &reference("states")["reversible"]["cox"]);
    let fit = MultiStateCox::new(&moves, x.clone()).subject(id).fit()?;
    let (all, parts) = (fit.coefficients(), r["parts"].as_array().unwrap());
    let order = parts.iter().map(|part| all.parts.iter().position(|own| part == own).unwrap());
    assert_matches(order.map(|k| &all.estimate[k]), &r["coef"], 1e-7);
    let (query, at) = (StateQuery::of(&["ill"]), figures(&r["at"]));
    let found = fit.at(&[("x", 1.0)], &query)?.probability(&at)?;
    assert_matches(&found.estimate, &r["estimate"]["ill"], 1e-7);
    let means = fit.standardized(&x, &[&[("x", 1.0)]], &query)?.probability(&at)?;
    assert_close(errors(&means), errors(&found), 1e-9);
    Ok(())
}

#[test]
fn what_cannot_be_is_refused() -> Result<()> {
    let (moves, id, x) = reversible(true)?;
    assert!(matches!(MultiState::new(&moves).subject(id.clone()).fit(), Err(Error::Values { .. })));
    assert!(matches!(MultiStateCox::new(&moves, x).subject(id).fit(), Err(Error::Values { .. })));
    let (moves, id, x) = reversible(false)?;
    let ended = moves.clone().absorbing(&["ill", "dead"])?;
    assert!(matches!(MultiState::new(&ended).subject(id.clone()).fit(), Err(Error::Values { .. })));
    let model = MultiStateCox::new(&moves, x).subject(id);
    assert!(model.clone().pool("all", &["dead->well"]).fit().is_err());
    assert!(model.fit()?.at(&[("x", 1.0)], &StateQuery::each()).is_err());
    Ok(())
}
