# Writes r_sites.csv and r_matrices.csv.gz. Run in this folder: Rscript r_matrices.R
# Each model matrix is set up on the first 36 rows, and predicted at the last 4 as lm would.
library(splines)
set.seed(12)
n <- 40
rows <- data.frame(
  depth = c(2, 45, round(runif(n - 2, 3, 44), 2)),
  coast = c(1, 99, round(runif(n - 2, 2, 98), 1)),
  sea.depth = round(rlnorm(n, 3), 2),
  `basal area` = round(rlnorm(n), 3),
  count = c(1L, 12L, sample(12, n - 2, replace = TRUE)),
  tied = c(1, 9, sample(c(2, 3, 5, 5, 5, 5, 5, 5, 7, 8), n - 2, replace = TRUE)),
  north = 5800000L + sample(90000, n),
  code = sample(3, n, replace = TRUE),
  soil = rep(c("sand", "clay", "peat"), length.out = n),
  use = rep(c("wood", "grass"), length.out = n),
  wet = runif(n) < 0.5,
  yield = round(runif(n, 1, 9), 1),
  class = sample(c("a", "b"), n, replace = TRUE),
  day = format(as.Date("2020-01-01") + sample(300, n)),
  check.names = FALSE
)
rows$north[40] <- 5950000L
rows$spelt <- sprintf("%.2f", rows$depth / 4)
rows$moment <- as.POSIXct("2020-03-20", tz = "Europe/Amsterdam") + 60 * sample(30000, n)
rows$lasted <- as.difftime(60 * sample(90, n), units = "secs")
rows$grade <- ordered(rows$soil, c("sand", "loam", "peat", "clay"))
write.csv(rows, "r_sites.csv", row.names = FALSE)

formulas <- sub("^≈ ", "", readLines("r_formulas.txt", encoding = "UTF-8")[-1])
found <- lapply(formulas, function(text) {
  frame <- model.frame(as.formula(paste("~", sub("^~", "", text))), rows[1:36, ])
  fitted <- model.matrix(terms(frame), frame)
  # R takes the breaks of cut(depth, 3) anew, so the extremes are in the first rows.
  anew <- suppressWarnings(model.frame(terms(frame), rows, xlev = .getXlevels(terms(frame), frame)))
  values <- model.matrix(terms(frame), anew, contrasts.arg = attr(fitted, "contrasts"))
  if (!isTRUE(all.equal(unname(c(values[1:36, ])), c(fitted)))) stop(text, " changes with the rows")
  data.frame(formula = text, term = colnames(values), signif(t(values), 13), check.names = FALSE)
})
write.csv(do.call(rbind, found), gzfile("r_matrices.csv.gz"), row.names = FALSE)
