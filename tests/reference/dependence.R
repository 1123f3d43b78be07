# Writes dependence.json, from the project's root: Rscript tests/reference/dependence.R
suppressMessages({
  library(survival)
  library(mets)
})
read <- function(name) read.csv(file.path("python/cohazard/data", paste0(name, ".csv")))
control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 500, outer.max = 50)

# coxph at the variance that maximises its corrected likelihood.
profiled <- function(left, right, cluster, data, ties) {
  fit <- function(theta) {
    term <- sprintf("frailty(%s, theta = %.17g, sparse = FALSE)", cluster, theta)
    coxph(reformulate(c(right, term), left), data, ties = ties, control = control)
  }
  value <- function(theta) fit(theta)$history[[1]]$c.loglik
  theta <- uniroot(function(t) value(t * 1.001) - value(t / 1.001), c(0.2, 3), tol = 1e-9)$root
  top <- fit(theta)
  count <- length(top$coefficients) - length(unique(data[[cluster]]))
  list(
    estimate = c(unname(top$coefficients[seq_len(count)]), theta),
    log_likelihood = value(theta),
    first_frailties = unname(exp(top$coefficients[count + 1:5]))
  )
}
eyes <- read("retinopathy")
bladder <- read("bladder")
frailty <- list()
for (ties in c("breslow", "efron")) {
  frailty[[paste("eyes", ties)]] <-
    profiled("Surv(futime, status)", c("trt", "risk", "strata(laser)"), "id", eyes, ties)
  frailty[[paste("bladder", ties)]] <-
    profiled("Surv(start, stop, event)", c("thiotepa", "number"), "id", bladder, ties)
}

# mets breaks ties by the order of the rows, so none are left.
eyes$futime <- eyes$futime + seq_len(nrow(eyes)) * 1e-6
margins <- phreg(Surv(futime, status) ~ trt + risk + cluster(id), eyes)
second <- twostageMLE(margins, data = eyes, theta = 0, var.link = 1)
copula <- list(estimate = c(second$theta), std_error = sqrt(c(second$var.theta)))

source <- sprintf("R survival %s and mets %s", packageVersion("survival"), packageVersion("mets"))
all <- list(source = source, frailty = frailty, copula = copula)
writeLines(jsonlite::toJSON(all, digits = 12, auto_unbox = TRUE), "tests/reference/dependence.json")
