# Writes register.json. Run from the project's root: Rscript tests/reference/register.R
library(survival)
library(Epi)

people <- read.csv("python/cohazard/data/nafld_people.csv")
diagnoses <- read.csv("python/cohazard/data/nafld_diagnoses.csv")
of <- function(name) diagnoses[diagnoses$diagnosis == name, ]
rows <- tmerge(people, people, id = id, death = event(days, died))
rows <- tmerge(rows, of("diabetes"), id = id, diabetes = tdc(days))
rows <- tmerge(rows, of("htn"), id = id, htn = tdc(days + 365))
fit <- coxph(Surv(tstart, tstop, death) ~ diabetes + htn + age + male, rows, ties = "breslow", id = id, robust = TRUE)
by_state <- pyears(Surv(tstop - tstart, death) ~ diabetes + htn, rows, scale = 1)
by_age <- pyears(Surv(days, died) ~ tcut(age * 365.25, c(0, 50, 65, 80, 200) * 365.25), people)
lexis <- Lexis(list(years = age), duration = days / 365.25, entry.status = 0, exit.status = died, data = people)
lexis <- splitLexis(lexis, c(0, 50, 65, 80, 200), "years")

tested <- function(test) c(test$estimate, test$conf.int, test$p.value)
counts <- list(c(11, 23, 800, 3011), c(0, 4, 10, 12), c(3, 0, 5, 50), c(2000, 1900, 1e5, 1.1e5))
jsonlite::write_json(list(
  source = paste("R survival", packageVersion("survival"), "and Epi", packageVersion("Epi")),
  rows = nrow(rows),
  coef = unname(coef(fit)),
  errors = unname(sqrt(diag(vcov(fit)))),
  by_state = list(time = c(t(by_state$pyears)), events = c(t(by_state$event))),
  by_age = list(time = c(by_age$pyears), events = c(by_age$event), rows = nrow(lexis)),
  counts = counts,
  limits = lapply(counts, function(x) c(poisson.test(x[1], x[3])$conf.int)),
  ratios = lapply(counts, function(x) pmin(unname(tested(poisson.test(x[1:2], x[3:4]))), 1e300))
), "tests/reference/register.json", auto_unbox = TRUE, digits = NA)
