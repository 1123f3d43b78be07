# Writes death.json, the figures for recurrences that end in death that the tests compare against.
# Run from the project's root: Rscript tests/reference/death.R
# It needs mets and jsonlite.
suppressMessages(library(mets))

bladder <- read.csv("python/cohazard/data/bladder.csv")
# mets breaks ties at random, and takes one status for a row.
bladder$start <- bladder$start + (bladder$start > 0) * bladder$id / 1000
bladder$stop <- bladder$stop + bladder$id / 1000
bladder$event <- bladder$event * (1 - bladder$died)
last <- !duplicated(bladder$id, fromLast = TRUE)
bladder$event[last] <- 0
bladder$status <- bladder$event + 2 * bladder$died
bladder$id <- as.integer(factor(bladder$id))

rates <- phreg(Surv(start, stop, event) ~ cluster(id), bladder)
deaths <- phreg(Surv(start, stop, died) ~ cluster(id), bladder)
marginal <- recurrentMarginal(rates, deaths)
places <- findInterval(c(6, 12, 24, 50), marginal$times)
fit <- recreg(Event(start, stop, status) ~ thiotepa + number + size + cluster(id), bladder,
              cause = 1, death.code = 2, cens.code = 0)
figures <- list(mean = marginal$mu[places], mean_error = marginal$se.mu[places],
                estimate = unname(fit$coef), std_error = unname(sqrt(diag(fit$var))))
jsonlite::write_json(figures, "tests/reference/death.json", digits = NA, pretty = TRUE)
