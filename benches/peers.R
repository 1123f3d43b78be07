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
job <- switch(paste(package, arguments[2]),
  "survival cox" = function() coxph(model, d, ties = "breslow"),
  "mets cox" = function() vcov(phreg(model, d)),
  "mhazard joint_cox" = function() {
    mHR2(d$time_1, d$time_2, d$event_1, d$event_2, as.matrix(d[terms]))
  },
  "mhazard joint_survival" = function() npSurv2(d$time_1, d$time_2, d$event_1, d$event_2)
)
cat(system.time(job())[["elapsed"]])
