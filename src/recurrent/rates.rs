use super::History;
use super::death::{Mortality, spells_until_death};
use super::subjects::AFTER_DEATH;
use crate::assumptions::Units;
use crate::common::*;
use crate::data::{Covariates, Groups, check_unbroken, check_weights};
use crate::error::check_size;
use crate::hazards::{Hazard, HazardModel, Options, Stay};

/// The clock of the baseline rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Timescale {
    /// Time since the origin: models (6) and (7).
    #[default]
    Total,
    /// Time since the last event, or since the origin before the first: model (8).
    Gap,
}

/// Which rows end in death, and any groups within which the censoring is estimated.
type Death<'a> = (ArrayView1<'a, bool>, Option<Groups>);

/// The proportional rates models of Prentice and Kalbfleisch, with errors that are robust to any
/// dependence within a subject.
#[derive(Clone)]
pub struct RecurrentCox<'a> {
    name: &'a str,
    history: &'a History,
    covariates: Covariates<'a>,
    options: Options<'a>,
    cap: Option<u32>,
    timescale: Timescale,
    censoring: Option<(Covariates<'a>, Option<ArrayView1<'a, bool>>)>,
    death: Option<Death<'a>>,
    censoring_times: Option<ArrayView1<'a, f64>>,
}

impl<'a> RecurrentCox<'a> {
    /// Model (6), as one part named `name`.
    pub fn new(name: &'a str, history: &'a History, covariates: Covariates<'a>) -> Self {
        Self {
            name,
            history,
            covariates,
            options: Options::new(),
            cap: None,
            timescale: Timescale::Total,
            censoring: None,
            death: None,
            censoring_times: None,
        }
    }

    setters!(cluster, strata, weights, offset, varying, ties, options);

    /// Stratifies by the number of earlier events, pooling the counts from `cap` upwards. Count
    /// `k` of the options' stratum `s` becomes stratum `s (cap + 1) + k`.
    #[must_use]
    pub fn event_strata(self, cap: u32) -> Self {
        Self { cap: Some(cap), ..self }
    }

    /// The clock of the baseline rate.
    #[must_use]
    pub fn timescale(self, timescale: Timescale) -> Self {
        Self { timescale, ..self }
    }

    /// Weights each row by the inverse of its chance of being uncensored, from a Cox model with
    /// these covariates, which have one row for each of [`History::censoring_rows`]. `dropout` is
    /// as in [`History::censoring`]. Nobody is taken to drop out in a gap between its rows.
    ///
    /// The sandwich takes the weights as known. [`HazardModel::with_estimated_weights`] or
    /// [`HazardModel::with_bootstrap`] allows for their estimation, as the curves always do.
    #[must_use]
    pub fn censoring(
        self,
        covariates: Covariates<'a>,
        dropout: Option<ArrayView1<'a, bool>>,
    ) -> Self {
        Self { censoring: Some((covariates, dropout)), ..self }
    }

    /// Makes it Ghosh and Lin's (2002) model of the mean number of events before death. `death` marks
    /// the last row of each subject who dies, and a recurrence at that very time counts.
    ///
    /// The dead stay at risk, weighted by their chance of being still under observation. That chance
    /// is estimated within `censoring_strata`, and the errors allow for it.
    #[must_use]
    pub fn death(self, death: ArrayView1<'a, bool>, censoring_strata: Option<Groups>) -> Self {
        Self { death: Some((death, censoring_strata)), ..self }
    }

    /// With [`Self::death`], keeps the dead at risk until the time at which their follow-up would have
    /// ended, in place of the estimated weights. It is read in the row that ends in death, and may
    /// depend on the covariates. Every subject must be followed from the origin, without a gap.
    #[must_use]
    pub fn censoring_times(self, times: ArrayView1<'a, f64>) -> Self {
        Self { censoring_times: Some(times), ..self }
    }

    /// Calls `check` on each column that the model reads. One of the wrong length is refused later.
    fn each_column(&self, check: impl Fn(&str, &dyn Fn(usize) -> f64) -> Result<()>) -> Result<()> {
        let (options, rows) = (&self.options, self.history.outcome.rows());
        let named = self.covariates.names.iter().map(String::as_str).zip(&self.covariates.columns);
        let columns = named
            .chain(options.varying.iter().map(|term| (term.name.as_str(), &term.column)))
            .chain(options.weights.iter().map(|column| ("weights", column)))
            .chain(options.offset.iter().map(|column| ("offset", column)));
        for (name, column) in columns.filter(|(_, column)| column.len() == rows) {
            check(&format!("'{name}'"), &|row| column[row])?;
        }
        let strata = options.strata.iter().chain(self.death.iter().flat_map(|death| &death.1));
        let mut codes = strata.map(Groups::codes).filter(|codes| codes.len() == rows);
        codes.try_for_each(|codes| check("the stratum", &|row| codes[row].into()))
    }

    fn fit_with_death(&self, events: Hazard, units: &Units, death: &Death) -> Result<HazardModel> {
        let (flags, groups) = death;
        let history = self.history;
        let message = "a model that allows for death has no strata by earlier events, no gap times and no model of the censoring";
        let is_total = self.timescale == Timescale::Total;
        require(self.cap.is_none() && is_total && self.censoring.is_none(), message)?;
        self.each_column(|what, value| history.check_constant(what, AFTER_DEATH, value))?;
        let deaths = history.deaths(flags.view())?;
        let count = deaths.iter().filter(|&&dies| dies).count();
        let fit = |stay: Stay| HazardModel::fit_retaining(events.clone(), &deaths, stay);
        let mut model = match self.censoring_times {
            _ if count == 0 => HazardModel::fit(vec![events.clone()])?,
            None => fit(Stay::Weighted { ends: &deaths, groups: groups.clone() })?,
            Some(times) => {
                require(groups.is_none(), "censoring times take the place of censoring strata")?;
                check_unbroken(&history.outcome, Some(&history.subject))?;
                fit(Stay::Until(times.reborrow()))?
            }
        };
        if self.censoring_times.is_none() {
            let spells = spells_until_death(history, units, &deaths);
            model.findings.notices =
                events.retention_notices(&spells, count, groups.as_ref(), "A death")?;
        }
        model.findings.deaths = Some(count);
        Ok(model)
    }

    fn fit_among_living(&self, mut events: Hazard) -> Result<HazardModel> {
        let history = self.history;
        if let Some(cap) = self.cap {
            let given = events.options.strata.take();
            let strata = Groups::or_single(given, "strata", history.outcome.rows())?;
            let count = strata.count() as f64 * (f64::from(cap) + 1.0);
            check_size("the number of strata", count, limits::ROWS, "lower the cap")?;
            let rows = strata.codes.iter().zip(history.prior_events());
            let codes = Vec::from_iter(rows.map(|(k, &prior)| k * (cap + 1) + prior.min(cap)));
            events.options.strata = Some(Groups::from_codes((&codes).into(), count as usize)?);
        }
        let gaps = (self.timescale == Timescale::Gap).then(|| history.gap_times()).transpose()?;
        let events = Hazard { outcomes: vec![gaps.as_ref().unwrap_or(&history.outcome)], ..events };
        let Some((covariates, dropout)) = &self.censoring else {
            return HazardModel::fit(vec![events]);
        };
        require(gaps.is_none(), "censoring weights are for the total timescale only")?;
        let rows = history.censoring_rows();
        let cluster = events.options.cluster.as_ref().map(|all| all.take(&rows));
        let mut options = Options::within(cluster);
        if let Some(weights) = &self.options.weights {
            check_length("weights", history.outcome.rows(), weights.len())?;
            let alike = |pair: &[u32]| {
                !history.same_subject(pair[0], pair[1])
                    || (weights[pair[0] as usize] > 0.0) == (weights[pair[1] as usize] > 0.0)
            };
            let message = "censoring weights need all of a subject's rows, so a weight of zero \
                           must hold for the whole subject";
            require(history.sequence().windows(2).all(alike), message)?;
            options.weights = self.options.weights_of(&rows).map(Into::into);
        }
        let ends = history.censoring(*dropout)?;
        let censoring = Hazard::new("censoring", &[&ends], covariates.clone(), options);
        HazardModel::fit_weighted(events, censoring, &history.subject.take(&rows))
    }

    fn events(&self) -> Result<(Hazard<'a>, Arc<Units>)> {
        let mut options = self.options.clone();
        let units = self.history.settle(&mut options)?;
        // A further event at one time is at risk through the row of the first, so they must be alike.
        self.each_column(|what, value| self.history.check_repeats(what, value))?;
        options.repeats = true;
        let outcomes = [&self.history.outcome];
        Ok((Hazard::new(self.name, &outcomes, self.covariates.clone(), options), units))
    }

    /// Solves the estimating equation of section 3.
    ///
    /// # Errors
    /// As [`HazardModel::fit`]; if a cluster does not hold whole subjects; or if the options do not go
    /// together.
    pub fn fit(&self) -> Result<HazardModel> {
        let is_needless = self.censoring_times.is_some() && self.death.is_none();
        require(!is_needless, "censoring times need deaths")?;
        let (events, units) = self.events()?;
        let mut model = match &self.death {
            Some(death) => self.fit_with_death(events, &units, death)?,
            None => self.fit_among_living(events)?,
        };
        model.findings.notices.splice(..0, units.notices.clone());
        model.findings.is_rate = true;
        Ok(model)
    }

    /// The rows of a Cox model of death with the same terms and strata, to set beside this one.
    ///
    /// # Errors
    /// Without [`Self::death`], or if the arguments are not by the same rows.
    pub fn mortality(&self) -> Result<Mortality> {
        let lacking = || Error::Invalid("this needs a model that allows for death".into());
        let (flags, _) = self.death.as_ref().ok_or_else(lacking)?;
        let ((events, units), rows) = (self.events()?, self.history.outcome.rows());
        self.covariates.check_lengths(rows)?;
        check_weights(self.options.weights.as_ref().map(|all| all.view()), rows)?;
        let deaths = self.history.deaths(flags.view())?;
        Ok(Mortality::new(&events, spells_until_death(self.history, &units, &deaths)))
    }
}
