# Writes ranks.json. Run from the project's root: Rscript tests/reference/ranks.R
library(survival)
library(cmprsk)

colon <- read.csv("python/cohazard/data/colon.csv")
mgus <- read.csv("python/cohazard/data/mgus.csv")
mgus$band <- findInterval(mgus$age, c(65, 75))
described <- function(test) list(
  statistic = test$chisq,
  observed = rowSums(as.matrix(test$obs)),
  expected = rowSums(as.matrix(test$exp))
)
y <- Surv(colon$death, colon$death_event)
paired <- function(left_out) {
  survdiff(Surv(death, death_event) ~ rx, colon[colon$rx != left_out, ])$chisq
}
gray <- function(...) cuminc(mgus$months, mgus$cause, mgus$band, cencode = "censored", ...)$Tests

jsonlite::write_json(list(
  source = paste("R survival", packageVersion("survival"), "and cmprsk", packageVersion("cmprsk")),
  plain = described(survdiff(y ~ rx, colon)),
  stratified = described(survdiff(y ~ rx + strata(sex, node4), colon)),
  early = survdiff(y ~ rx, colon, rho = 1)$chisq,
  early_stratified = survdiff(y ~ rx + strata(sex, node4), colon, rho = 0.5)$chisq,
  pairs = sapply(c("Obs", "Lev+5FU", "Lev"), paired, USE.NAMES = FALSE),
  gray = as.list(gray()[, "stat"]),
  gray_early = as.list(gray(rho = 1)[, "stat"])
), "tests/reference/ranks.json", auto_unbox = TRUE, digits = NA)
