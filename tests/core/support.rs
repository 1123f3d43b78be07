use cohazard::data::{Covariates, Outcome};
use cohazard::ndarray::Array1;
use proptest::test_runner::{Config, RngSeed};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn reference(name: &str) -> serde_json::Value {
    let path = format!("{}/tests/reference/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

pub fn figures(value: &serde_json::Value) -> Vec<f64> {
    match value.as_array() {
        Some(items) => items.iter().flat_map(figures).collect(),
        None => vec![value.as_f64().unwrap()],
    }
}

#[track_caller]
pub fn assert_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: &[f64],
    tolerance: f64,
) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * (1.0 + b.abs());
    let agree = found.len() == expected.len() && found.iter().zip(expected).all(near);
    assert!(agree, "{found:?} is not {expected:?}");
}

/// One of the bundled data sets.
pub struct Data(String);

impl Data {
    pub fn read(name: &str) -> Self {
        let path = format!("{}/python/cohazard/data/{name}.csv", env!("CARGO_MANIFEST_DIR"));
        Self(std::fs::read_to_string(path).unwrap().replace('"', ""))
    }

    pub fn text(&self, name: &str) -> Vec<&str> {
        let place = self.0.lines().next().unwrap().split(',').position(|field| field == name);
        self.0.lines().skip(1).map(|line| line.split(',').nth(place.unwrap()).unwrap()).collect()
    }

    pub fn numbers(&self, name: &str) -> Array1<f64> {
        self.text(name).iter().map(|field| field.parse().unwrap()).collect()
    }

    pub fn events(&self, name: &str) -> Array1<bool> {
        self.numbers(name).mapv(|event| event == 1.0)
    }

    pub fn outcome(&self, time: &str, event: &str) -> Outcome {
        Outcome::new(self.numbers(time).view(), self.events(event).view()).unwrap()
    }

    pub fn covariates(&self, names: &[&str]) -> Covariates<'static> {
        names.iter().fold(Covariates::none(), |all, name| all.with(name, self.numbers(name)))
    }

    pub fn eyes(&self) -> [Outcome; 2] {
        [self.outcome("treated", "treated_event"), self.outcome("control", "control_event")]
    }
}
