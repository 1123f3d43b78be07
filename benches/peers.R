# Prints the seconds that one R peer takes: Rscript peers.R PACKAGE JOB FILE.
# It prints NA if the package is not installed.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
if (!requireNamespace(package, quietly = TRUE)) {
  cat("NA")
  quit()
}
suppressMessages({
  library(survival)
  library(package, character.only = TRUE)
})
d <- read.csv(arguments[3])
terms <- grep("^x", names(d), value = TRUE)
model <- reformulate(c(terms, "strata(member)", "cluster(id)"), "Surv(time, event)")
of_families <- function(outcome) reformulate(c(terms, "cluster(family)"), outcome)
job <- switch(paste(package, arguments[2]),
  "survival cox" = function() coxph(model, d, ties = "breslow"),
  "survival tmerge" = function() {
    rows <- tmerge(d["id"], d, id = id, tstart = entry, tstop = exit, event = event(exit, ill))
    rows <- tmerge(rows, d, id = id, a = tdc(a), b = tdc(b))
    survSplit(Surv(tstart, tstop, event) ~ ., rows, cut = seq(20, 100, 10), episode = "band")
  },
  "survival states" = function() {
    survfit(Surv(entry, exit, factor(to, c("censored", "c0", "dead"))) ~ 1, d, id = id, istate = state)
  },
  "survival transitions" = function() {
    model <- reformulate(terms, 'Surv(entry, exit, factor(to, c("censored", "c0", "dead")))')
    coxph(model, d, id = id, istate = state, cluster = family, ties = "breslow")
  },
  "mets cox" = function() vcov(phreg(model, d)),
  "cmprsk incidence" = function() cuminc(d$time, d$cause, d$x0),
  "mets incidence" = function() cif(Event(time, cause) ~ strata(x0) + cluster(family), d),
  "cmprsk fine_gray" = function() crr(d$time, d$cause, as.matrix(d[terms])),
  "mets fine_gray" = function() cifreg(of_families("Event(time, cause)"), d, propodds = NULL),
  "survival frailty" = function() {
    coxph(reformulate(c(terms, "frailty(family)"), "Surv(time, cause == 1)"), d, ties = "breslow")
  },
  "mets copula" = function() twostageMLE(phreg(of_families("Surv(time, cause == 1)"), d), d),
  "mets recurrent" = function() {
    d$status <- ifelse(d$event == 1, 1, 2 * d$died)
    model <- reformulate(c(terms, "cluster(id)"), "Event(start, stop, status)")
    recreg(model, d, cause = 1, death.code = 2, cens.code = 0)
  },
  "mhazard joint_cox" = function() {
    mHR2(d$time_1, d$time_2, d$event_1, d$event_2, as.matrix(d[terms]))
  },
  "mhazard joint_survival" = function() npSurv2(d$time_1, d$time_2, d$event_1, d$event_2)
)
cat(system.time(job())[["elapsed"]])
