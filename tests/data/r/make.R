# Writes the files of this folder, from made-up fish: Rscript make.R
fish <- data.frame(
  release_date = as.Date(c("2015-06-20", "2015-07-04", "2015-12-31", "2016-01-01")),
  recapture_date = as.Date(c("2017-07-19", "2018-01-20", "2016-03-12", "2016-07-08")),
  tags = c(2L, 2L, 1L, 1L),
  tagger = c("Ann Lee", "Jos\u00e9", "Ann Lee", "Jos\u00e9"),
  length = c(60.7, 76.7, NA, 61.5)
)
saveRDS(fish, "plain.rds")
saveRDS(fish, "version2.rds", version = 2, compress = "bzip2")
saveRDS(fish, "ascii.rds", ascii = TRUE)
save(fish, file = "alone.rda", compress = "xz")

typed <- fish
typed$release_date <- as.POSIXct(paste(fish$release_date, "00:30"), tz = "Pacific/Auckland")
typed$recapture_date <- as.POSIXlt(paste(fish$recapture_date, "23:30"), tz = "America/Lima")
typed$tags <- factor(fish$tags, levels = c(2, 1))
typed$tagger <- factor(iconv(fish$tagger, "UTF-8", "latin1"), levels = c("Jos\u00e9", "Ann Lee"))
class(typed) <- c("tbl_df", "tbl", "data.frame")
saveRDS(typed, "typed.rds")

liberty <- data.frame(
  days = difftime(fish$recapture_date, fish$release_date, units = "weeks"),
  tag_a = c(TRUE, TRUE, TRUE, NA), tag_b = c(TRUE, TRUE, FALSE, TRUE),
  id = 1:4, boat = as.character(c(1L, NA, 2L, 2L)), sex = factor(c("F", NA, "M", "F"))
)
saveRDS(liberty[4:1, ], "liberty.rds")

zoneless <- fish
zoneless$release_date <- structure(as.POSIXct(format(fish$release_date), tz = "Asia/Kathmandu"), tzone = "")
saveRDS(zoneless, "zoneless.rds")

nested <- fish
nested$notes <- list(1, 2:3, "a", NULL)
saveRDS(nested, "nested.rds")

releases <- data.frame(release_period = 1990:1991, released = c(500, 400))
returns <- matrix(c(30L, NA, 20L, 25L, 7L, 9L), 2, dimnames = list(1990:1991, 1990:1992))
halt <- function() stop("this must never run")
huge <- 1:1e9
save(fish, releases, returns, halt, huge, file = "workspace.RData")
recaptures <- fish[1:2, ]
late <- fish[3:4, ]
save(recaptures, late, file = "two.rda")
saveRDS(list(data = fish, settings = list(seed = 1)), "list.rds")
saveRDS(huge, "vector.rds")
saveRDS(structure(list(days = huge, tags = huge), class = "data.frame", row.names = c(NA, -2L)), "huge.rds")

named <- fish
rownames(named) <- c("7", "3", "F 12", "9")
write.table(fish, "spaces.txt")
timed <- transform(fish, release_date = as.POSIXct(paste(release_date, "09:15"), tz = "UTC"))
write.table(timed, "times.txt")
write.table(timed[5:1], "times_alone.txt", row.names = FALSE)
write.table(named, "commas.txt", sep = ",")
write.table(fish, "unquoted.txt", sep = ";", dec = ",", quote = FALSE)
write.table(named, "tabs.txt", sep = "\t", col.names = NA)
write.table(returns, "matrix.txt", quote = FALSE)
write.table(cbind(fish, note = c('5" scar', 'said "no", twice', "", "x")), "escaped.txt", sep = ",")
