# Writes the files that write.R does not. It needs the packages haven, bit64, hms, units and sf.
plots <- data.frame(x = 1:4, y = c(2, 4, 1, 3), v = c(0, 1, 2, 3))
plots$down <- 4:1
plots$spss <- haven::labelled_spss(c(5, 98, 7, -3), c(lost = 98), na_values = 98, na_range = c(-9, -1))
plots$labelled <- haven::labelled(c(1, 2, 2, NA), c(oak = 1, pine = 2))
plots$big <- bit64::as.integer64(c(0, 12, NA, -3400))
plots$id <- bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "1"))
plots$grade <- factor(c("mid", "high", "low", "mid"), c("low", "none", "mid", "high"))
plots$size <- ordered(c("small", "large", "large", NA), c("small", "large"))
plots$with_na <- addNA(factor(c("b", NA, "a", NA)))
plots$code <- as.character(c(30L, 10L, NA, 10L))
plots$day <- as.Date("2020-01-01") + c(0, NA, Inf, 0.75)
plots$midnight <- as.POSIXct(c("2020-06-01", "2020-06-01", "2021-01-01", "2021-01-01"), tz = "Europe/Amsterdam")
plots$broken_down <- as.POSIXlt(c("2020-06-01 23:30", NA, "2021-01-01 00:00", "2021-01-01 00:00"), tz = "America/Vancouver")
plots$zoneless <- .POSIXct(rep(1590962400, 4))
plots$towed <- as.difftime(c(30, 20, 30, 45), units = "mins")
plots$clock <- hms::hms(hours = c(1, 2, 3, NA))
plots$area <- units::set_units(c(1, 2, 3, 4), "m^2")
plots$odd <- structure(c(1, 2, 3, 4), class = "roman_feet")
plots$complex <- complex(real = 1:4)
plots$nested <- data.frame(a = 1:4)
saveRDS(plots, "classes.rds")

# Text without a mark of its encoding, as R wrote it on Linux and on Windows before 3.6.
unmarked <- function(...) rawToChar(as.raw(c(...)))
text <- data.frame(x = 1:2, y = 1:2, v = 1:2)
text$utf8 <- c(unmarked(0x53, 0xc3, 0xbc, 0x64), "a")
text$western <- c(unmarked(0x53, 0xfc, 0x64), "a")
saveRDS(text, "unmarked.rds", version = 2)

saveRDS(data.frame(x = 1:2, y = 1:2, v = 1:2, w = 3:4, w = 5:6, check.names = FALSE), "twice.rds")

saveRDS(data.frame(x = 1:2, y = 1:2, v = 1:2, bytes = as.raw(1:2)), "raw.rds")

# In a zone such as UTC+02:00, R counts the hours to the west.
zoned <- function(zone) as.POSIXct("2020-06-01 23:30", tz = zone)
saveRDS(data.frame(a = zoned("UTC+02:00"), b = zoned("GMT-3"), c = zoned("EST5"), d = zoned("Etc/GMT+2")), "zones.rds")

square <- function(low, high) cbind(c(low, high, high, low, low), c(low, low, high, high, low))
ring <- sf::st_polygon(list(square(0, 400), square(100, 300)))
isles <- sf::st_multipolygon(list(list(square(500, 600)), list(square(700, 800))))
region <- sf::st_sf(Name = c("ring", "isles"), geometry = sf::st_sfc(ring, isles, crs = 32632))
outline <- sf::st_geometry(region)[1]
save(region, outline, file = "polygons.rda")
