# Writes the files in this folder, so that the tests need no R.
plots <- data.frame(
  x = c(0, 1, 2.5), y = 1:3, v = c(4L, NA, 0L), soil = factor(c(10, 20, 10)),
  name = c("Süd", NA, "b"), wet = c(TRUE, FALSE, NA),
  day = as.Date(c("2021-06-01", NA, "2021-06-03"))
)
plots$list <- list(1, 2:3, "a")
plots$matrix <- matrix(1:6, 3)
plots$scaled <- scale(1:3)
class(plots) <- c("tbl_df", "tbl", "data.frame")
saveRDS(plots, "plots.rds")

plots <- data.frame(x = c(5, 6), y = c(7, 8))
cells <- data.frame(x = 1, y = 2)
other <- 3
save(plots, cells, other, file = "both.rda")

# The classes and attributes that the package sf gives to points.
point <- function(x, y) structure(c(x, y), class = c("XY", "POINT", "sfg"))
crs <- structure(list(input = "EPSG:4326", wkt = "EPSG:4326"), class = "crs")
points <- data.frame(v = c(1, 2))
points$geometry <- structure(
  list(point(9, 47), point(9.5, 47.5)), class = c("sfc_POINT", "sfc"), crs = crs
)
class(points) <- c("sf", "data.frame")
saveRDS(points, "sf.rds")

saveRDS(1:3, "vec.rds")
