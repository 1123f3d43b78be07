//! Bad input to a builder or to a short read is an error, never a panic or a number.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cohazard::Result;
use cohazard::association::{Bins, Competing};
use cohazard::hazards::Varying;
use cohazard::ndarray::{Array1, Array2, array, aview1};
use cohazard::prelude::*;

use crate::support::*;

/// Makes every call, and names all of those that panic or succeed.
macro_rules! assert_refused {
    ($($call:expr),+ $(,)?) => {{
        let calls = [$((stringify!($call), catch_unwind(AssertUnwindSafe(|| $call.is_err())).ok())),+];
        let faults = Vec::from_iter(calls.iter().filter(|call| call.1 != Some(true)));
        assert!(faults.is_empty(), "None is a panic, and false a result: {faults:#?}");
    }};
}

/// Sound data of each kind, all by the same rows.
struct Rows {
    time: Outcome,
    other: Outcome,
    causes: Causes,
    history: History,
    x: Covariates<'static>,
    pair: Groups,
}

const ROWS: usize = 197;

fn rows() -> Rows {
    let data = Data::read("retinopathy_pairs");
    let [time, other] = data.eyes();
    let codes = (0..ROWS as u32).map(|row| row % 2).collect();
    Rows {
        causes: Causes::new(time.clone(), codes, &["a", "b"]).unwrap(),
        history: History::new(time.clone(), data.groups("id")).unwrap(),
        x: Covariates::none().with("x", data.numbers("age")),
        pair: Groups::new(&Vec::from_iter((0..ROWS).map(|row| row / 2))),
        time,
        other,
    }
}

const WRONG_LENGTHS: [usize; 4] = [0, 1, ROWS - 2, ROWS + 1];

#[test]
fn covariates_of_the_wrong_length() {
    let Rows { time, other, causes, history, x, pair } = &rows();
    for length in WRONG_LENGTHS {
        let bad = || Covariates::none().with("x", Array1::range(0.0, length as f64, 1.0));
        let both = [("a", time), ("b", other)];
        assert_refused!(
            Cox::new("t", time, bad()).fit(),
            Cox::new("t", time, bad()).cluster(pair.clone()).exchangeable().fit(),
            CompetingCox::new(causes, x.clone()).covariates("b", bad()).fit(),
            FineGray::new("a", causes, bad()).fit(),
            JointCox::new(&both, bad()).fit(),
            JointCox::new(&both, x.clone()).covariates("a:b", bad()).fit(),
            PairwiseCox::new(time, bad(), pair.clone(), None).and_then(|model| model.fit()),
            PairwiseCox::new(time, x.clone(), pair.clone(), None)
                .unwrap()
                .pair_covariates(bad())
                .fit(),
            CopulaCox::new("t", time, bad()).cluster(pair.clone()).fit(),
            CopulaCox::new("t", time, x.clone()).cluster(pair.clone()).dependence(bad()).fit(),
            FrailtyCox::new("t", time, bad()).cluster(pair.clone()).fit(),
            Aft::new("t", time, bad()).fit(),
            RecurrentAft::new("t", history, bad()).fit(),
            RecurrentCox::new("t", history, bad()).fit(),
            Lehmann::simple(both, bad()).fit(),
            Lehmann::generalized(both, [x.clone(), x.clone(), bad()]).fit(),
        );
    }
}

/// Gives each builder a bad value of one option.
macro_rules! assert_option_refused {
    ($option:ident($bad:expr): $($builder:expr),+ $(,)?) => {
        assert_refused!($($builder.$option($bad.clone()).fit()),+)
    };
}

fn groups(length: usize) -> Groups {
    Groups::new(&Vec::from_iter((0..length).map(|row| row % 3)))
}

#[test]
fn clusters_and_subjects_of_the_wrong_length() {
    let Rows { time, other, causes, history, x, pair } = &rows();
    for bad in WRONG_LENGTHS.map(|length| Groups::new(&Vec::from_iter(0..length))) {
        let both = [("a", time), ("b", other)];
        assert_option_refused!(cluster(bad):
            Cox::new("t", time, x.clone()),
            CompetingCox::new(causes, x.clone()),
            FineGray::new("a", causes, x.clone()),
            JointCox::new(&both, x.clone()),
            CopulaCox::new("t", time, x.clone()),
            FrailtyCox::new("t", time, x.clone()),
            Aft::new("t", time, x),
            RecurrentAft::new("t", history, x),
            RecurrentCox::new("t", history, x.clone()),
            MeanFunction::new(history, None).unwrap(),
            KaplanMeier::new(time),
            CumulativeIncidence::new(causes),
            Lehmann::simple(both, x.clone()),
        );
        assert_option_refused!(subject(bad):
            Cox::new("t", time, x.clone()),
            CompetingCox::new(causes, x.clone()),
            FineGray::new("a", causes, x.clone()),
            JointCox::new(&both, x.clone()),
            PairwiseCox::new(time, x.clone(), pair.clone(), None).unwrap(),
            FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()),
            Aft::new("t", time, x),
            KaplanMeier::new(time),
            CumulativeIncidence::new(causes),
        );
    }
}

#[test]
fn strata_and_groups_of_the_wrong_length() {
    let Rows { time, other, causes, history, x, pair } = &rows();
    for bad in WRONG_LENGTHS.map(groups) {
        assert_option_refused!(strata(bad):
            Cox::new("t", time, x.clone()),
            CompetingCox::new(causes, x.clone()),
            FineGray::new("a", causes, x.clone()),
            JointCox::new(&[("a", time), ("b", other)], x.clone()),
            PairwiseCox::new(time, x.clone(), pair.clone(), None).unwrap(),
            CopulaCox::new("t", time, x.clone()).cluster(pair.clone()),
            FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()),
            Aft::new("t", time, x),
            RecurrentAft::new("t", history, x),
            RecurrentCox::new("t", history, x.clone()),
            RecurrentCox::new("t", history, x.clone()).event_strata(1),
            KaplanMeier::new(time),
        );
        assert_refused!(
            KaplanMeier::new(time).by(bad.clone()).fit(),
            MeanFunction::new(history, Some(bad.clone())),
            MeanFunction::new(history, None).unwrap().strata(bad.clone()).table(None),
            History::new(time.clone(), bad.clone()),
            FineGray::new("a", causes, x.clone()).censoring_strata(bad.clone()).fit(),
            PairwiseCox::new(time, x.clone(), bad.clone(), None),
            PairwiseCox::new(time, x.clone(), pair.clone(), Some(bad.clone())),
            Nonparametric::new().by(bad.clone()).survival(&[time, other], Method::Volterra),
            Nonparametric::new().by(bad.clone()).incidence([causes; 2], ["a"; 2], true),
            Nonparametric::new().cluster(bad.clone()).incidence([causes; 2], ["a"; 2], true),
            Nonparametric::new().by(bad.clone()).path([time, other]),
        );
    }
}

#[test]
fn columns_of_the_wrong_length() {
    let Rows { time, other, causes, history, x, pair } = &rows();
    for bad in WRONG_LENGTHS.map(|length| Array1::from_elem(length, 99.0)) {
        assert_option_refused!(weights(bad):
            Cox::new("t", time, x.clone()),
            CompetingCox::new(causes, x.clone()),
            FineGray::new("a", causes, x.clone()),
            JointCox::new(&[("a", time), ("b", other)], x.clone()),
            PairwiseCox::new(time, x.clone(), pair.clone(), None).unwrap(),
            CopulaCox::new("t", time, x.clone()).cluster(pair.clone()),
            Aft::new("t", time, x),
            RecurrentAft::new("t", history, x),
            RecurrentCox::new("t", history, x.clone()),
            MeanFunction::new(history, None).unwrap(),
            KaplanMeier::new(time),
        );
        let (flags, term) = (bad.mapv(|_| false), Varying::new("v", &bad, |[t]| t));
        assert_refused!(
            Cox::new("t", time, x.clone()).offset(&bad).fit(),
            Cox::new("t", time, x.clone()).varying(term.clone()).fit(),
            JointCox::new(&[("a", time), ("b", other)], x.clone()).varying(term.clone()).fit(),
            FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()).offset(&bad).fit(),
            FineGray::new("a", causes, x.clone()).censoring_times(bad.view()).fit(),
            RecurrentCox::new("t", history, x.clone()).death(flags.view(), None).fit(),
            MeanFunction::new(history, None).unwrap().table(Some(flags.view())),
            Nonparametric::new().weights(&bad).incidence([causes; 2], ["a"; 2], true),
            Nonparametric::new().weights(&bad).path([time, other]),
            Nonparametric::new().repaired([time, other], [bad.view(); 2], None),
        );
    }
}

#[test]
fn outcomes_that_are_too_few_or_do_not_agree() -> Result<()> {
    let Rows { time, other, causes, x, .. } = &rows();
    let short = &time.select(&Vec::from_iter(0..50))?;
    let member = |rows: usize| Competing {
        time: aview1(&[1.0, 2.0][..rows]),
        cause: aview1(&[1, 1][..rows]),
    };
    assert_refused!(
        Outcome::new(aview1(&[]), aview1(&[])),
        Causes::new(time.clone(), vec![], &["a"]),
        Causes::new(time.clone(), vec![0; ROWS], &[]),
        JointCox::new(&[], x.clone()).fit(),
        JointCox::competing(&[], x.clone()).fit(),
        JointCox::new(&[("a", time), ("b", short)], Covariates::none()).fit(),
        JointCox::new(&[("a", time), ("a", other)], x.clone()).fit(),
        JointCox::new(&[("a", time), ("b", other)], x.clone()).pairs(&[(0, 2)]).fit(),
        JointCox::new(&[("a", time), ("b", other)], x.clone()).order(0).fit(),
        Nonparametric::new().survival(&[], Method::Dabrowska),
        Nonparametric::new().survival(&[time, short], Method::Dabrowska),
        Nonparametric::new().incidence(
            [causes, &Causes::new(short.clone(), vec![0; 50], &["a"]).unwrap()],
            ["a"; 2],
            true
        ),
        Nonparametric::new().path([short, time]),
        Lehmann::simple([("a", time), ("b", short)], x.clone()).fit(),
        Lehmann::simple([("a", time), ("b", other)], x.clone())
            .at(Array2::zeros((0, 2)).view())
            .fit(),
        Lehmann::simple([("a", time), ("b", other)], x.clone()).at(array![[12.0]].view()).fit(),
        CauseCrossRatio::new([member(0), member(0)], [1, 1]).fit(),
        CauseCrossRatio::new([member(2), member(1)], [1, 1]).fit(),
        CauseCrossRatio::new([member(2), member(2)], [1, 1])
            .bins(Bins::Quantiles([vec![2.0], vec![]]))
            .fit(),
        CopulaCox::new("t", time, x.clone()).fit(),
        FrailtyCox::new("t", time, x.clone()).fit(),
        Aft::new("t", time, Covariates::none()).fit(),
    );
    Ok(())
}

#[test]
fn unknown_names() -> Result<()> {
    let Rows { time, other, causes, x, pair, .. } = &rows();
    let (cox, table) =
        (Cox::new("t", time, x.clone()).fit()?, CumulativeIncidence::new(causes).fit()?);
    let copula = CopulaCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?;
    let frailty = FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?;
    let aft = Aft::new("t", time, x).fit()?;
    assert_refused!(
        FineGray::new("c", causes, x.clone()).fit(),
        CompetingCox::new(causes, x.clone()).covariates("c", x.clone()).fit(),
        JointCox::new(&[("a", time), ("b", other)], x.clone()).covariates("a:c", x.clone()).fit(),
        Nonparametric::new().incidence([causes; 2], ["a", "c"], false),
        table.cause("c"),
        table.gray(2),
        cox.at("c", &[("x", 1.0)]),
        cox.profile_of("t", 1, &[("x", 1.0)]).and_then(|profile| cox.failure_times(&[profile])),
    );
    for values in [&[][..], &[("y", 1.0)], &[("x", f64::NAN)]] {
        assert_refused!(
            cox.at("t", values).and_then(|curve| curve.survival(&[12.0])),
            copula.at(values).and_then(|surface| surface.survival(&[[12.0, 12.0]])),
            frailty.at(values).and_then(|curve| curve.survival(&[12.0])),
            aft.at(values).and_then(|curve| curve.survival(&[12.0])),
        );
    }
    Ok(())
}

fn refuses_bad_times(curve: &impl Curves) {
    assert!(curve.survival(&[12.0]).is_ok());
    assert_refused!(
        curve.survival(&[0.0; 0]),
        curve.survival(&[f64::NAN]),
        curve.survival(&[[0.0; 0]]),
        curve.survival(&[[12.0, 12.0]]),
        curve.restricted_mean(&[]),
        curve.read(Quantity::CrossRatio, &[12.0]),
        curve.read(Quantity::Casewise, &[12.0]),
    );
}

fn refuses_bad_points(surface: &impl Curves) {
    assert!(surface.survival(&[[12.0, 12.0]]).is_ok());
    assert_refused!(
        surface.survival(&[[0.0; 2]; 0]),
        surface.survival(&[[12.0, f64::NAN]]),
        surface.survival(&[12.0]),
        surface.survival(&[[12.0; 3]]),
        surface.restricted_mean(&[12.0]),
        surface.mean(&[12.0]),
    );
}

#[test]
fn times_that_do_not_suit_a_curve() -> Result<()> {
    let Rows { time, other, causes, x, pair, .. } = &rows();
    let (values, both) = (&[("x", 20.0)], [time, other]);
    refuses_bad_times(&KaplanMeier::new(time).fit()?);
    refuses_bad_times(&Cox::new("t", time, x.clone()).fit()?.at("t", values)?);
    refuses_bad_times(&CompetingCox::new(causes, x.clone()).fit()?.at("a", values)?);
    refuses_bad_times(
        &FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?.at(values)?,
    );
    refuses_bad_times(&Aft::new("t", time, x).fit()?.at(values)?);
    refuses_bad_points(
        &JointCox::new(&[("a", time), ("b", other)], x.clone()).fit()?.at("a:b", values)?,
    );
    refuses_bad_points(
        &CopulaCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?.at(values)?,
    );
    refuses_bad_points(&Nonparametric::new().survival(&both, Method::Dabrowska)?);
    refuses_bad_points(&Nonparametric::new().path(both)?);
    Ok(())
}

fn refuses_bad_hypotheses(fit: &impl Regression) {
    let size = fit.summary().coefficients.terms.len();
    let (one, wide, none) =
        (Array2::ones((1, size)), Array2::ones((1, size + 1)), Array2::ones((0, size)));
    for kind in [Errors::Robust, Errors::Corrected] {
        assert_refused!(
            fit.tidy(kind, 95.0),
            fit.tidy(kind, f64::NAN),
            fit.test(wide.view(), aview1(&[0.0]), kind),
            fit.test(one.view(), aview1(&[0.0, 0.0]), kind),
            fit.test(one.view(), aview1(&[]), kind),
            fit.test(none.view(), aview1(&[]), kind),
            fit.test(Array2::zeros((1, size)).view(), aview1(&[0.0]), kind),
            fit.combinations(wide.view(), aview1(&[0.0]), kind, 0.95),
            fit.combinations(one.view(), aview1(&[]), kind, 0.95),
        );
    }
}

#[test]
fn levels_and_hypotheses_that_do_not_suit_a_regression() -> Result<()> {
    let Rows { time, other, x, pair, .. } = &rows();
    refuses_bad_hypotheses(&Cox::new("t", time, x.clone()).fit()?);
    refuses_bad_hypotheses(&CopulaCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?);
    refuses_bad_hypotheses(&FrailtyCox::new("t", time, x.clone()).cluster(pair.clone()).fit()?);
    refuses_bad_hypotheses(&Aft::new("t", time, x).fit()?);
    refuses_bad_hypotheses(&Lehmann::simple([("a", time), ("b", other)], x.clone()).fit()?);
    Ok(())
}
