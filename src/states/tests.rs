//! A reversible model with two transient states, against differences and reverse passes.

use super::counting::{failing, hazard};
use super::flows::Flow;
use super::{Chain, Observed};
use crate::common::*;
use crate::curves::Quantity;
use crate::data::{Groups, Outcome};
use crate::influence::Tracked;
use crate::influence::running::Exposed;
use crate::risk::RiskSets;

const FLOWS: [Flow; 4] = [
    Flow { from: 0, to: Some(1), counted: false },
    Flow { from: 1, to: Some(0), counted: false },
    Flow { from: 0, to: None, counted: true },
    Flow { from: 1, to: None, counted: false },
];

/// A number from zero to one that looks random.
fn noise(k: usize) -> f64 {
    ((k * k) as f64 * 12.9898).sin().abs()
}

#[test]
fn the_derivative_is_that_of_the_values_even_where_hazards_are_scaled_down() {
    fn curve<'a>(weights: &Tracked<'a>, quantity: Quantity) -> Tracked<'a> {
        let some = |from: usize, count: usize, size: f64| {
            let factors = (from..from + count).map(|k| size * noise(k + 1));
            weights.slice(from..from + count).scaled(factors.collect())
        };
        let hazards = (0..4).map(|flow| some(6 * flow, 6, 0.5)).collect();
        let times = Arc::new((1..=6).map(f64::from).collect());
        let (first, held) = (some(24, 2, 0.5), Vec::new());
        let chain = Chain { times, flows: FLOWS.into(), hazards, first, held, start: 0.0 };
        let risks: Vec<_> = (0..4).map(|flow| some(26 + 3 * flow, 3, 3.0)).collect();
        chain.sum(quantity, &some(38, 3, 1.0), &risks).unwrap()
    }
    for quantity in [Quantity::Survival, Quantity::Incidence] {
        let tracked = curve(&Tracked::cluster_weights(41), quantity);
        tracked.assert_transposes();
        for (cluster, slopes) in tracked.influence().unwrap().outer_iter().enumerate() {
            let [up, down] = [1e-6, -1e-6].map(|step| {
                let weights = (0..41).map(|k| 1.0 + step * f64::from(k == cluster)).collect();
                curve(&Tracked::constant(weights), quantity).into_values()
            });
            for (k, slope) in slopes.iter().enumerate() {
                assert!(((up[k] - down[k]) / 2e-6 - slope).abs() < 1e-8);
            }
        }
    }
}

#[test]
fn running_variances_are_those_of_reverse_passes_though_states_run_empty() {
    let entry: Vec<f64> = (0..300).map(|k| (60.0 * noise(k)).floor()).collect();
    let time: Vec<f64> =
        (0..300).map(|k| entry[k] + 1.0 + (3.0 * noise(k + 500)).floor()).collect();
    let event: Vec<bool> = (0..300).map(|k| k % 5 > 0).collect();
    let outcome = Outcome::with_entry(aview1(&entry), aview1(&time), aview1(&event)).unwrap();
    let (order, starts) = RiskSets::arrange(&[&outcome], &Groups::new(&[0; 300]), |_| true);
    let sets = RiskSets::new(&[&outcome], order, starts).unwrap();
    let flow_of = |row: usize| if row % 31 < 2 { 2 + row % 2 } else { row % 2 };
    let exposed =
        |row: usize| Exposed { cluster: row * 7 % 40, state: row % 2, risk: 0.5 + noise(row) };
    let rows = || (0..300).map(exposed);
    let weights = Tracked::cluster_weights(40)
        .take(rows().map(|row| row.cluster as u32).collect::<Vec<_>>())
        .scaled(rows().map(|row| row.risk).collect());
    let at_risk = [0, 1].map(|state| {
        let inside = weights.scaled(rows().map(|row| f64::from(row.state == state)).collect());
        inside.at_risk(&sets.sweeps, sets.points())
    });
    let of_flow =
        |flow| hazard(&failing(&sets, &weights, |row| flow_of(row) == flow), &at_risk[flow % 2]);
    let chain = Chain {
        times: Arc::new((0..sets.points()).map(|point| sets.time(point, 0)).collect()),
        flows: FLOWS.into(),
        hazards: (0..4).map(of_flow).collect(),
        first: Tracked::constant(vec![0.7, 0.3]),
        held: Vec::new(),
        start: 0.0,
    };
    assert!(chain.hazards.iter().any(|hazard| hazard.values().contains(&1.0)));
    let at_risk = at_risk.iter().map(Tracked::values).collect();
    let flow_of = &flow_of;
    let observed = Observed {
        sets: &sets,
        skipped: 0,
        at_risk,
        clusters: 40,
        exposed: &exposed,
        flow_of,
        first: &[],
    };
    for quantity in [Quantity::Survival, Quantity::Incidence] {
        let one = Tracked::constant(vec![1.0]);
        let slow = chain.sum(quantity, &one, &vec![one.clone(); 4]).unwrap().variances().unwrap();
        assert!(slow.iter().any(|&variance| variance > 1e-4));
        for (quick, slow) in chain.variances(quantity, &observed).unwrap().iter().zip(&slow[1..]) {
            assert!((quick - slow).abs() <= 1e-10 * slow + 1e-20, "{quick} is not {slow}");
        }
    }
}
