# Simulates plots.csv, and fits it with mgcv and lme4. Run `Rscript values.R` in this folder.
# The stored values are from R 4.2.2, mgcv 1.8-41 and lme4 1.1-31.
suppressMessages({library(mgcv); library(lme4)})
set.seed(1)
n <- 300
plots <- data.frame(
  x = runif(n, 0, 100), y = runif(n, 0, 100), depth = exp(runif(n, 3, 6)), month = runif(n, 0, 12),
  gear = sample(c("a", "b"), n, TRUE), vessel = sample(sprintf("v%02d", 1:12), n, TRUE)
)
wave <- sin(2.5 * log(plots$depth))
level <- wave * ifelse(plots$gear == "a", 1, 0.4) + 0.6 * cos(pi * plots$month / 6) +
  rnorm(12, sd = 0.5)[factor(plots$vessel)]
plots$value <- level + rnorm(n, sd = 0.6)
plots$amount <- exp(plots$value) * (runif(n) > plogis(-0.8 - 1.5 * wave))
plots$count <- rpois(n, exp(level))
plots[] <- lapply(plots, function(x) if (is.double(x)) signif(x, 5) else x)
write.csv(plots, "plots.csv", row.names = FALSE, quote = FALSE)
plots[c("gear", "vessel")] <- lapply(plots[c("gear", "vessel")], factor)

# The first and the last lie beyond the plots.
targets <- data.frame(
  x = 50, y = 50, depth = signif(exp(seq(2.9, 6.1, length = 12)), 5), month = seq(0.5, 11.5),
  gear = c("a", "b"), vessel = sprintf("v%02d", 1:12)
)
write.csv(targets, "targets.csv", row.names = FALSE, quote = FALSE)

rows <- list()
keep <- function(part, ours, theirs = ours, ...) {
  response <- c(value = "value", positive = "log(amount)", zero = "amount == 0", count = "count")
  family <- switch(part, zero = binomial(), count = poisson(), gaussian())
  data <- if (part == "positive") plots[plots$amount > 0, ] else plots
  fit <- gam(as.formula(paste(response[part], "~", theirs)), family, data, method = "REML", ...)
  at <- predict(fit, targets, se.fit = TRUE)
  rows[[length(rows) + 1]] <<- data.frame(
    part, formula = ours, fit = signif(at$fit, 6), se = signif(at$se.fit, 6),
    edf = signif(sum(fit$edf), 6), sigma = signif(sqrt(fit$sig2), 6)
  )
}
for (part in c("value", "positive", "zero", "count")) keep(part, "s(log(depth))")
keep("value", "s(depth, k = 6, bs = 'cr')")
keep("value", "s(month, bs = 'cc')")
keep("value", "s(month, bs = 'cc', k = 7, knots = c(0, 12))", "s(month, bs = 'cc', k = 7)",
     knots = list(month = c(0, 12)))
keep("value", "gear + s(log(depth), by = gear)")
keep("value", "s(log(depth), by = month)")
keep("value", "s(log(depth)) + s(month, bs = 'cc') + (1 | vessel)",
     "s(log(depth)) + s(month, bs = 'cc') + s(vessel, bs = 're')")
write.csv(do.call(rbind, rows), "mgcv.csv", row.names = FALSE)

fit <- lmer(log(amount) ~ gear + (1 | vessel), plots[plots$amount > 0, ])
values <- c(fixef(fit), setNames(ranef(fit)$vessel[, 1], levels(plots$vessel)),
            sd = sqrt(VarCorr(fit)$vessel[1]), sigma = sigma(fit))
write.csv(data.frame(term = names(values), estimate = signif(values, 6)), "lme4.csv", row.names = FALSE)
