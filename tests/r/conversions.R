# Every kind of R value crosses to jaxtag and back. test_from_r.py runs this, after the example.

refusal <- function(code) tryCatch({ code; "" }, jaxtag_error = conditionMessage)
warned <- function(code) tryCatch({ code; "" }, jaxtag_warning = conditionMessage)

fish <- data.frame(
  release_date = as.Date("2001-01-01"),
  # In UTC, the first of these is on the day before.
  recapture_date = as.POSIXct(c("2001-01-11 00:30", "2001-02-01 23:30", "2002-01-01 12:00"), tz = "Pacific/Auckland"),
  tag_a = c(TRUE, FALSE, TRUE),
  tag_b = TRUE,
  double = c(1.5, NA, 2),
  integer = c(NA, 4L, 5L),
  logical = c(TRUE, NA, FALSE),
  tagger = c("Jos\u00e9", "Mere", NA),
  size = factor(c("small", NA, "large"), c("small", "middle", "large"), ordered = TRUE),
  row.names = c("p", "q", "r")
)
tidy <- jaxtag$read_recaptures(fish)
stopifnot(
  all.equal(tidy$years, c(10, 31, 365) / 365.25),
  identical(tidy$b_only, c(0L, 1L, 0L)),
  identical(tidy$double, fish$double),
  identical(tidy$integer, c(NA, 4, 5)),
  identical(is.na(tidy$logical), is.na(fish$logical)),
  identical(tidy$tagger, fish$tagger),
  identical(tidy$size, fish$size),
  identical(row.names(tidy), row.names(fish)),
  identical(jaxtag$read_recaptures(fish[2, ])$b_only, 1L),
  jaxtag$read_recaptures(data.frame(days = as.difftime(2, units = "weeks"), tags = 2))$years == 14 / 365.25
)
for (column in c("release_date", "recapture_date", "tag_b")) {
  gappy <- fish
  gappy["q", column] <- NA
  stopifnot(grepl(paste0("row q.*", column), refusal(jaxtag$read_recaptures(gappy))))
}

# A table that has been in R still tells what its reader left out.
write.csv(data.frame(days = c(10, NA, 30), tags = c(2, 1, 1)), "fish.csv", row.names = FALSE)
kept <- jaxtag$read_recaptures("fish.csv", on_bad = "drop")
stopifnot(identical(row.names(kept), c("2", "4")), grepl("dropped", attr(jaxtag$read_recaptures(kept), "jaxtag")))

# A formula gives the rates that the example has by level.
sound <- na.omit(recaptures)
sound$team <- as.numeric(sound$tagger)
model <- jaxtag$SheddingModel(sound, rate = ~ factor(team), fixed = c(initial_retention = 1))
stopifnot(
  all.equal(unname(exp(cumsum(model$fit()$params))), unname(shedding$params), tolerance = 1e-5),
  identical(row.names(shedding$cov), c("rate[Mere]", "rate[Ana]")),
  all.equal(shedding$carrying(1:2, tags = 1, at = list(tagger = "Ana")), exp(-shedding$params[[2]] * 1:2)),
  identical(shedding$warnings, character()),
  grepl("starts must be", refusal(model$fit(starts = NA))),
  length(draws) == 200,
  identical(draws$params$replicate, 0:199),
  all.equal(draws[[3]]$params[["mortality"]], draws$params$mortality[4], tolerance = 1e-5),
  grepl("totals", warned(jaxtag$read_recaptures(data.frame(days = 1:3, tags = 2, boat = c("a", "Total", "b")))))
)

# With reticulate alone, an integer NA is still missing, and logical columns are doubted.
plain <- reticulate::import("jaxtag", convert = FALSE)
read <- plain$read_recaptures(data.frame(days = 1:3, fish[c("tag_a", "tag_b", "integer")]))
stopifnot(identical(reticulate::py_to_r(read$integer$isna()$tolist()), c(TRUE, FALSE, FALSE)))
