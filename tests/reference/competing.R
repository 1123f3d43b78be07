# Writes competing.json, the figures for life tables and competing risks that the tests compare against.
# Run from the project's root: Rscript tests/reference/competing.R
# It needs survival, cmprsk, riskRegression, prodlim and jsonlite.
suppressMessages({library(survival); library(cmprsk); library(riskRegression); library(prodlim)})

mgus <- na.omit(read.csv("python/cohazard/data/mgus.csv"))
mgus$state <- factor(mgus$cause, c("censored", "progression", "death"))
mgus$code <- as.integer(mgus$state) - 1
mgus$ended <- mgus$code > 0
mgus$male <- as.integer(mgus$sex == "M")
mgus$family <- mgus$id %/% 3
mgus$old <- as.integer(mgus$age > 70)
mgus$w <- 0.5 + (mgus$id %% 4) / 2
mgus$entry <- floor(mgus$months * (mgus$id %% 5) / 8)
# The peers differ in their treatment of ties, so some figures are for times without any.
mgus$untied <- mgus$months + mgus$id / 2000
mgus$entered <- mgus$entry * 1.0001
at <- c(24, 60, 120, 240)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)

km <- survfit(Surv(entry, months, ended) ~ sex, mgus, weights = w, id = id, cluster = family,
              robust = TRUE, conf.type = "log-log")
curve <- summary(km, times = at)
plain <- survfit(Surv(months, ended) ~ sex, mgus, conf.type = "log-log")
means <- summary(plain, rmean = 200)$table
kaplan_meier <- list(
  survival = curve$surv, std_error = curve$std.err, conf_low = curve$lower,
  hazard = curve$cumhaz, hazard_error = curve$std.chaz,
  quantiles = lapply(quantile(plain, c(0.25, 0.5, 0.9)), function(own) as.vector(t(own))),
  mean = means[, "rmean"], mean_error = means[, "se(rmean)"],
  log_rank = survdiff(Surv(months, ended) ~ I(age %/% 20), mgus)$chisq,
  stratified = survdiff(Surv(months, ended) ~ sex + strata(old), mgus)$chisq,
  robust = coxph(Surv(entry, months, ended) ~ sex + strata(old), mgus, weights = w, cluster = family,
                 ties = "breslow")$rscore[1]
)

aj <- summary(survfit(Surv(entry, months, state) ~ sex, mgus, weights = w, id = id), times = at)
lost <- summary(survfit(Surv(months, state) ~ 1, mgus), rmean = 200)$table
incidence <- list(estimate = aj$pstate, std_error = aj$std.err, time_lost = lost[, "rmean"],
                  gray = with(mgus, cuminc(months, code, sex))$Tests[, "stat"])

fit <- coxph(Surv(entry, months, ended) ~ age + hgb + strata(sex), mgus, weights = w, cluster = family,
             ties = "breslow", control = tight)
mgus$predictor <- predict(fit, reference = "zero")
harrell <- concordance(Surv(entry, months, ended) ~ predictor + strata(sex), mgus, weights = w,
                       cluster = family, reverse = TRUE)
small <- coxph(Surv(months, ended) ~ age, mgus, ties = "breslow", control = tight)
large <- update(small, ~ . + I(age^2) + hgb + sex)
cox <- list(concordance = harrell$concordance, concordance_error = sqrt(harrell$var),
            deviance = unname(residuals(large, "deviance")[1:40]),
            likelihood_ratio = 2 * (large$loglik[2] - small$loglik[2]))

expanded <- function(outcome, ...) {
  rows <- finegray(as.formula(paste(outcome, "~ age + male + hgb", ...)), mgus, id = id, etype = "progression")
  coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ age + male + hgb, rows, weights = fgwt, ties = "breslow",
             control = tight))
}
terms <- as.matrix(mgus[c("age", "male", "hgb")])
subdistribution <- function(...) crr(mgus$untied, mgus$code, terms, ..., gtol = 1e-12, maxiter = 50)
gray <- subdistribution()
risk <- predict(gray, rbind(c(70, 1, 13)))
fine_gray <- list(
  tied = expanded("Surv(months, state)"), entry = expanded("Surv(entered, untied, state)"),
  crr = gray$coef, crr_error = sqrt(diag(gray$var)), risk = risk[findInterval(at, risk[, 1]), 2],
  grouped = subdistribution(cengroup = mgus$old)$coef,
  varying = subdistribution(cov2 = mgus$male, tf = function(t) log(t))$coef
)

mgus$sex <- factor(mgus$sex)
csc <- CSC(list(Hist(months, code) ~ age + sex + mspike, Hist(months, code) ~ age + sex + hgb), mgus,
           ties = "breslow", eps = 1e-11)
profiles <- data.frame(age = c(60, 80), sex = factor(c("F", "M")), mspike = 1.5, hgb = 13)
absolute <- predict(csc, profiles, times = at, cause = 1, se = TRUE)
later <- predict(csc, profiles, times = at[-1], cause = 1, landmark = 30.5)
effect <- ate(csc, data = mgus, treatment = "sex", times = at, cause = 1, verbose = FALSE)
by_sex <- effect$meanRisk[order(effect$meanRisk$treatment, effect$meanRisk$time), ]
competing_cox <- list(
  progression = coef(csc$models[[1]]), death = coef(csc$models[[2]]),
  risk = as.vector(t(absolute$absRisk)), risk_error = as.vector(t(absolute$absRisk.se)),
  later = as.vector(t(later$absRisk)),
  standardized = by_sex$estimate, standardized_error = by_sex$se,
  difference = effect$diffRisk$estimate, difference_error = effect$diffRisk$se
)

versions <- sapply(c("survival", "cmprsk", "riskRegression"), function(own) format(packageVersion(own)))
jsonlite::write_json(
  list(source = as.list(versions), kaplan_meier = kaplan_meier, incidence = incidence, cox = cox,
       fine_gray = fine_gray, competing_cox = competing_cox),
  "tests/reference/competing.json", digits = 13, auto_unbox = TRUE, na = "null"
)
