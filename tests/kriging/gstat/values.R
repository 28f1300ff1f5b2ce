# Writes the tables beside it. From the checkout: Rscript tests/kriging/gstat/values.R
library(gstat)
sites <- read.csv("resources/walker_sample.csv")
sites$error <- 5000 * (1 + seq_len(nrow(sites)) %% 7)
targets <- data.frame(x = c(50.5, 200.2, 120.3, 10.7), y = c(100.5, 31.7, 250.1, 290.9))
save <- function(table, name) {
  write.csv(table, file.path("tests/kriging/gstat", name), row.names = FALSE, quote = FALSE)
}

nested <- vgm(40000, "Sph", 90, anis = c(160, 0.5), add.to = vgm(30000, "Exp", 8, 15000))
# An observation's weight w adds 1 / w to its variance.
noisy <- gstat(
  formula = V ~ 1, locations = ~ x + y, data = sites, model = nested, weights = 1 / sites$error
)
positive <- sites[sites$V > 0, ]
lognormal <- krige(log(V) ~ 1, ~ x + y, positive, targets, vgm(1.2, "Exp", 20, 0.4), beta = 5)
found <- list(
  nested = krige(V ~ x, ~ x + y, sites, targets, nested),
  noisy = predict(noisy, targets),
  log = lognormal
)
save(do.call(rbind, Map(cbind, case = names(found), found)), "kriging.csv")

columns <- c("dir.hor", "np", "dist", "gamma")
wide <- variogram(V ~ 1, ~ x + y, sites, alpha = c(0, 45, 90, 135), cutoff = 100, width = 20)
narrow <- variogram(V ~ 1, ~ x + y, sites, alpha = 160, tol.hor = 10, cutoff = 100, width = 20)
save(rbind(as.data.frame(wide)[columns], as.data.frame(narrow)[columns]), "directions.csv")
