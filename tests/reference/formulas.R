# Writes formulas.json: fits of R's survival package with natural splines and aliased columns.
# Run from the project's root: Rscript tests/reference/formulas.R (needs survival and jsonlite).
library(survival)
library(splines)

eyes <- read.csv("python/cohazard/data/retinopathy.csv")
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13)
figures <- function(model, data = eyes, profiles = NULL, control = tight) {
  fit <- coxph(model, data, cluster = id, ties = "breslow", model = TRUE, control = control)
  list(estimate = unname(coef(fit)), std_error = sqrt(diag(fit$var)),
       survival = if (!is.null(profiles)) c(summary(survfit(fit, profiles), times = 30)$surv))
}

ages <- data.frame(age = c(0, 12, 30, 70))
no_cell <- subset(eyes, laser != "xenon" | type != "juvenile")
cells <- data.frame(laser = c("argon", "xenon"), type = c("juvenile", "adult"))
result <- list(
  source = paste("R survival", packageVersion("survival")),
  ns_df = figures(Surv(futime, status) ~ ns(age, df = 4), profiles = ages),
  ns_knots = figures(Surv(futime, status) ~ ns(age, knots = c(10, 25), Boundary.knots = c(5, 50)),
                     profiles = ages),
  empty_cell = figures(Surv(futime, status) ~ laser * type, no_cell, cells, coxph.control()),
  by_strata = figures(Surv(futime, status) ~ I(laser == "xenon" & type == "adult") +
                        I(laser == "xenon" & type == "juvenile") + strata(type))
)
jsonlite::write_json(result, "tests/reference/formulas.json", digits = 13, auto_unbox = TRUE,
                     na = "null", null = "null")
