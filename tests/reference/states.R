# Writes states.json. Run from the project's root: Rscript tests/reference/states.R
library(survival)
library(etm)

# Each function takes rows with id, entry, exit, state and to, where "censored" is no move.
prepared <- function(rows, states) {
  transform(rows, state = factor(state, states), to = factor(to, c("censored", states)))
}

by_state <- function(values, states) setNames(as.list(as.data.frame(values)), states)

plain <- function(rows, at, start = 0) {
  fit <- survfit(Surv(entry, exit, to) ~ 1, rows, id = id, istate = state, start.time = start)
  read <- summary(fit, times = at, rmean = max(at))
  list(
    at = at, estimate = by_state(read$pstate, fit$states), error = by_state(read$std.err, fit$states),
    time = as.list(setNames(read$table[, "rmean"], fit$states))
  )
}

from_state <- function(rows, given, start, at) {
  states <- levels(rows$state)
  moves <- with(rows, data.frame(id, from = as.character(state), to = as.character(to), entry, exit))
  allowed <- unclass(table(rows$state, rows$to)[, states] > 0)
  fit <- etm(moves, states, allowed, "censored", s = start, covariance = FALSE)
  each <- lapply(states, function(to) unname(trprob(fit, paste(given, to), at)))
  list(given = given, start = start, at = at, estimate = setNames(each, states))
}

regression <- function(rows, formula, profile, at) {
  fit <- coxph(formula, rows, id = id, istate = state, ties = "breslow", model = TRUE)
  ends <- lapply(strsplit(colnames(fit$cmap), ":"), as.integer)
  parts <- sapply(ends, function(each) paste(fit$states[each], collapse = "->"))
  found <- list(
    parts = rep(parts, each = nrow(fit$cmap)), terms = rep(rownames(fit$cmap), length(parts)),
    coef = unname(coef(fit))[c(fit$cmap)], error = unname(sqrt(diag(vcov(fit))))[c(fit$cmap)]
  )
  curve <- survfit(fit, profile, stype = 1)
  c(found, list(at = at, estimate = by_state(curve$pstate[findInterval(at, curve$time), 1, ], curve$states)))
}

# An illness in the month of the last contact is put a tenth earlier.
illness_death <- function(id, ill, onset, dead, last, covariates) {
  onset <- ifelse(ill == 1 & onset == last, onset - 0.1, onset)
  end <- ifelse(dead == 1, "dead", "censored")
  first <- data.frame(id, entry = 0, exit = ifelse(ill == 1, onset, last), state = "well", to = ifelse(ill == 1, "ill", end), covariates)
  second <- data.frame(id, entry = onset, exit = last, state = "ill", to = end, covariates)[ill == 1, ]
  prepared(rbind(first, second), c("well", "ill", "dead"))
}

analysed <- function(rows, formula, profile, at) {
  list(
    plain = plain(rows, at), given = from_state(rows, levels(rows$state)[2], at[1], at[-1]),
    cox = regression(rows, formula, profile, at)
  )
}

mgus <- with(mgus2, illness_death(id, pstat, ptime, death, futime, data.frame(age, male = as.integer(sex == "M"))))
trial <- read.csv("python/cohazard/data/colon.csv")
trial <- with(trial, illness_death(id, recurrence_event, recurrence, death_event, death, data.frame(age, node4)))

set.seed(1)
back_and_forth <- function(id) {
  x <- rbinom(1, 1, 0.5)
  end <- round(runif(1, 2, 12), 1)
  rows <- NULL
  now <- 0
  state <- "well"
  while (state != "dead" && now < end) {
    then <- round(now + 0.1 + rexp(1, 0.3 * exp(0.4 * x * (state == "well"))), 1)
    to <- if (then > end) "censored" else if (runif(1) < 0.25) "dead" else setdiff(c("well", "ill"), state)
    rows <- rbind(rows, data.frame(id, entry = now, exit = min(then, end), state, to, x))
    now <- then
    state <- to
  }
  rows
}
reversible <- prepared(do.call(rbind, lapply(1:150, back_and_forth)), c("well", "ill", "dead"))

people <- read.csv("python/cohazard/data/nafld_people.csv")
diagnoses <- read.csv("python/cohazard/data/nafld_diagnoses.csv")
conditions <- c("diabetes", "htn", "dyslipidemia")
rows <- tmerge(people, people, id = id, death = event(days, died))
firsts <- lapply(setNames(nm = conditions), function(name) aggregate(days ~ id, diagnoses[diagnoses$diagnosis == name, ], min))
for (first in firsts) rows <- tmerge(rows, first, id = id, cut = tdc(days))
had <- function(time) sapply(firsts, function(first) (first$days[match(rows$id, first$id)] <= time) %in% TRUE)
label <- function(flags) apply(flags, 1, function(has) if (any(has)) paste(conditions[has], collapse = "+") else "none")
rows$state <- label(had(rows$tstart))
rows$to <- label(had(rows$tstop))
rows$to <- ifelse(rows$death == 1, "death", ifelse(rows$to == rows$state, "censored", rows$to))
rows <- transform(rows, entry = round(age * 365.25) + tstart, exit = round(age * 365.25) + tstop)
rows <- prepared(rows, c(unique(rows$state), "death"))
# Half a day past the fiftieth birthday, at which nobody enters or leaves.
start <- round(50 * 365.25) + 0.5
later <- transform(rows[rows$exit > start, ], entry = pmax(entry, start))
first <- prop.table(table(later$state[later$entry == start]))
fit <- survfit(Surv(entry, exit, to) ~ 1, later, id = id, istate = state, p0 = c(first), se.fit = FALSE)
at <- c(60, 70, 80) * 365.25
full <- coxph(Surv(entry, exit, to) ~ male, rows, id = id, istate = state, ties = "breslow")
ends <- lapply(strsplit(colnames(full$cmap), ":"), as.integer)
nafld <- list(
  start = start, at = at, estimate = by_state(fit$pstate[findInterval(at, fit$time), ], fit$states),
  parts = sapply(ends, function(each) paste(full$states[each], collapse = "->")),
  moves = sapply(ends, function(each) sum(rows$state == full$states[each[1]] & rows$to == full$states[each[2]])),
  coef = unname(coef(full)), error = unname(sqrt(diag(vcov(full))))
)

shared <- coxph(
  list(Surv(entry, exit, to) ~ age + node4, 1:3 + 2:3 ~ (age + node4) / common, 1:3 + 2:3 ~ 1 / shared),
  trial, id = id, istate = state, ties = "breslow"
)

jsonlite::write_json(list(
  source = paste("R survival", packageVersion("survival"), "and etm", packageVersion("etm")),
  # The bundled table of Kyle et al. (2002) stops at the first event. These are the ends of the ill.
  mgus_ill = as.list(mgus[mgus$state == "ill", c("id", "entry", "exit", "to")]),
  mgus = analysed(mgus, Surv(entry, exit, to) ~ age + male, data.frame(age = 70, male = 1), c(60, 120, 240)),
  colon = analysed(trial, Surv(entry, exit, to) ~ age + node4, data.frame(age = 60, node4 = 1), c(365, 1000, 2000)),
  reversible_rows = as.list(reversible),
  reversible = analysed(reversible, Surv(entry, exit, to) ~ x, data.frame(x = 1), c(2, 5, 8)),
  pooled = list(terms = names(coef(shared)), coef = unname(coef(shared)), error = unname(sqrt(diag(vcov(shared))))),
  nafld = nafld
), "tests/reference/states.json", auto_unbox = TRUE, digits = NA)
