# The values in test_estimators.py, from the survey package 4.1. Run from the checkout.
library(survey)
units <- read.csv("resources/fulmar.csv")
units$stratum <- ifelse(units$coast > 60, "far", "near")
row <- seq_len(nrow(units)) - 1
plots <- units[row %% ifelse(units$stratum == "far", 3, 10) == 0, ]
plots$size <- as.numeric(table(units$stratum)[plots$stratum])
plots$weight <- 1 + plots$depth
show <- function(name, x, d, scale = 1) cat(name, format(scale * c(coef(x), confint(x, df = degf(d))), digits = 10), "\n")

simple <- svydesign(~1, data = plots, fpc = rep(nrow(units), nrow(plots)))
show("sample_mean", svytotal(~fulmar, simple), simple)
strata <- svydesign(~1, strata = ~stratum, data = plots, fpc = ~size)
show("stratified", svytotal(~fulmar, strata), strata)
greg <- calibrate(strata, ~ stratum + depth, colSums(model.matrix(~ stratum + depth, units)))
show("regression", svytotal(~fulmar, greg), strata)
weighted <- svydesign(~1, weights = ~weight, data = plots)
show("weights", svymean(~fulmar, weighted), weighted, nrow(units))
show("effort", svyratio(~fulmar, ~depth, simple), simple, nrow(units))

# Those in test_direct.py: zones that cut across the strata, a ratio, an effort and weights.
plots$zone <- ifelse(plots$x > 600000, "east", "west")
plots$wet <- as.numeric(plots$fulmar > 0)
plots$in_east <- plots$fulmar * (plots$zone == "east")
values <- function(name, x) cat(name, format(c(coef(x), SE(x)), digits = 10), "\n")
open <- svydesign(~1, strata = ~stratum, data = plots, weights = ~ I(size / ave(size, stratum, FUN = length)))
values("zones", svyby(~fulmar, ~zone, open, svytotal))
values("ratio by zone", svyby(~fulmar, ~zone, denominator = ~wet, open, svyratio))
both <- svytotal(~ fulmar + wet, open)
cat("log covariance", format(vcov(both) / outer(coef(both), coef(both)), digits = 10), "\n")
values("counted zones", svyby(~fulmar, ~zone, svydesign(~1, strata = ~stratum, data = plots, fpc = ~size), svytotal))
values("east by effort and weights", svyratio(~in_east, ~depth, svydesign(~1, weights = ~weight, data = plots)))
