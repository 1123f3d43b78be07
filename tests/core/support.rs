use cohazard::data::{Causes, Covariates, Groups, Outcome};
use cohazard::inference::Estimates;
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

/// [`assert_close`] to an entry of a reference file.
#[track_caller]
pub fn assert_matches<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: &serde_json::Value,
    tolerance: f64,
) {
    assert_close(found, &figures(expected), tolerance);
}

/// Each value is within a share of the one expected, however small that is.
#[track_caller]
pub fn assert_within<'a>(found: impl IntoIterator<Item = &'a f64>, expected: &[f64], share: f64) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= share * b.abs();
    let agree = found.len() == expected.len() && found.iter().zip(expected).all(near);
    assert!(agree, "{found:?} is not within {share} of {expected:?}");
}

pub fn points(value: &serde_json::Value) -> Vec<[f64; 2]> {
    figures(value).as_chunks().0.to_vec()
}

pub fn errors(estimates: &Estimates) -> &[f64] {
    estimates.std_error.as_ref().unwrap()
}

/// The lower limits and the upper ones.
pub fn limits(estimates: &Estimates) -> (Vec<f64>, Vec<f64>) {
    estimates.interval.as_ref().unwrap().iter().copied().unzip()
}

/// One group for each whole number, in their order.
pub fn numbered(values: &Array1<f64>) -> Groups {
    Groups::new(&values.iter().map(|&value| value as i64).collect::<Vec<_>>())
}

/// One of the bundled data sets.
pub struct Data(String);

impl Data {
    pub fn read(name: &str) -> Self {
        let path = format!("{}/python/cohazard/data/{name}.csv", env!("CARGO_MANIFEST_DIR"));
        Self(std::fs::read_to_string(path).unwrap().replace('"', ""))
    }

    /// The rows whose fields pass a test.
    pub fn filter(&self, keep: impl Fn(&[&str]) -> bool) -> Self {
        let kept =
            |&(row, line): &(usize, &str)| row == 0 || keep(&Vec::from_iter(line.split(',')));
        Self(Vec::from_iter(self.0.lines().enumerate().filter(kept).map(|row| row.1)).join("\n"))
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

    /// One where a column holds this text, and zero elsewhere.
    pub fn indicator(&self, name: &str, level: &str) -> Array1<f64> {
        self.text(name).iter().map(|field| f64::from(*field == level)).collect()
    }

    pub fn groups(&self, name: &str) -> Groups {
        Groups::of_text(&self.text(name))
    }

    /// The start-stop rows of the bladder data.
    pub fn visits(&self) -> Outcome {
        let [start, stop] = ["start", "stop"].map(|name| self.numbers(name));
        Outcome::with_entry(start.view(), stop.view(), self.events("event").view()).unwrap()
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

/// The complete rows of the MGUS data, with the columns that `competing.R` adds.
pub struct Mgus {
    pub data: Data,
    pub months: Array1<f64>,
    pub untied: Array1<f64>,
    pub entry: Array1<f64>,
    pub weights: Array1<f64>,
    pub family: Groups,
    pub old: Groups,
}

impl Mgus {
    pub const AT: [f64; 4] = [24.0, 60.0, 120.0, 240.0];

    pub fn read() -> Self {
        let data = Data::read("mgus").filter(|row| !row.contains(&"") && !row.contains(&"NA"));
        let (id, months) = (data.numbers("id"), data.numbers("months"));
        Self {
            untied: &months + &id / 2000.0,
            entry: (&months * (&id % 5.0) / 8.0).floor(),
            weights: 0.5 + &id % 4.0 / 2.0,
            family: numbered(&(&id / 3.0)),
            old: numbered(&data.numbers("age").mapv(|age| f64::from(age > 70.0))),
            months,
            data,
        }
    }

    /// The time to either cause.
    pub fn ended(&self, entry: Option<&Array1<f64>>, time: &Array1<f64>) -> Outcome {
        let ended = self.data.indicator("cause", "censored").mapv(|censored| censored == 0.0);
        Outcome::partly_observed(entry.map(Into::into), time.view(), ended.view()).unwrap()
    }

    pub fn causes(&self, entry: Option<&Array1<f64>>, time: &Array1<f64>) -> Causes {
        let codes =
            self.data.text("cause").iter().map(|&name| u32::from(name == "death")).collect();
        Causes::new(self.ended(entry, time), codes, &["progression", "death"]).unwrap()
    }

    /// Age, male sex, and one more column.
    pub fn covariates(&self, last: &str) -> Covariates<'static> {
        let male = self.data.indicator("sex", "M");
        self.data.covariates(&["age"]).with("male", male).with(last, self.data.numbers(last))
    }
}
