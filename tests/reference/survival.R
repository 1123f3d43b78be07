# Writes survival.json, the figures of R's survival package that the tests compare against.
# Run from the project's root: Rscript tests/reference/survival.R (needs survival and jsonlite).
library(survival)

bladder <- read.csv("python/cohazard/data/bladder.csv")
bladder$w <- 0.5 + (bladder$id %% 4) / 2 + (bladder$stop %% 3) / 4
bladder$shift <- (bladder$id %% 5) / 10
bladder$large <- as.integer(bladder$size > 2)
profile <- data.frame(thiotepa = 1, number = 2, shift = 0.3, large = 0)
at <- c(5, 20, 35)
rows <- seq(1, nrow(bladder), by = 4)

figures <- function(ties, weighted) {
  if (!weighted) bladder$w <- 1
  model <- Surv(start, stop, event) ~ thiotepa + number + offset(shift) + strata(large)
  fit <- coxph(model, bladder, weights = w, cluster = id, ties = ties, model = TRUE,
               control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
  failures <- with(bladder, which(event == 1)[order(large[event == 1], stop[event == 1])])
  by_row <- function(type) {
    aligned <- matrix(NA, nrow(bladder), 2)
    aligned[failures, ] <- residuals(fit, type)
    aligned[rows, ]
  }
  # fit$rscore leaves the offset out of its residuals, so the test is made from a fit held at zero.
  null <- update(fit, control = coxph.control(iter.max = 0))
  scores <- residuals(null, "score", collapse = bladder$id, weighted = TRUE)
  naive <- fit
  naive$var <- fit$naive.var
  curve <- summary(survfit(naive, profile), times = at)
  list(
    ties = ties, weighted = weighted, estimate = unname(coef(fit)), robust = fit$var,
    naive = fit$naive.var, loglik = fit$loglik,
    robust_score = sum(colSums(scores) * solve(crossprod(scores), colSums(scores))),
    martingale = unname(residuals(fit)[rows]), score = unname(residuals(fit, "score")[rows, ]),
    dfbeta = residuals(fit, "dfbeta")[rows, ], schoenfeld = by_row("schoenfeld"),
    scaled_schoenfeld = if (!weighted) by_row("scaledsch"),
    survival = curve$surv, naive_se = curve$std.err
  )
}

eyes <- read.csv("python/cohazard/data/retinopathy.csv")
varying <- function(ties) {
  fit <- coxph(Surv(futime, status) ~ trt + age + tt(trt) + tt(age), eyes, cluster = id,
               ties = ties, tt = function(x, t, ...) x * log(t),
               control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
  list(ties = ties, estimate = unname(coef(fit)), robust = fit$var, loglik = fit$loglik)
}

result <- list(
  source = paste("R survival", packageVersion("survival")), rows = rows - 1, at = at,
  bladder = list(figures("breslow", FALSE), figures("breslow", TRUE),
                 figures("efron", FALSE), figures("efron", TRUE)),
  varying = list(varying("breslow"), varying("efron"))
)
jsonlite::write_json(result, "tests/reference/survival.json", digits = 13, auto_unbox = TRUE,
                     na = "null", null = "null")
