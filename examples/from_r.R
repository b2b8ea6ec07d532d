# Tag shedding, and then mortality, from R. The data are simulated here, so the true values are known.
# Set RETICULATE_PYTHON to the Python that has jaxtag, and run: Rscript from_r.R

source(file.path(reticulate::import("jaxtag")$`__path__`, "jaxtag.R"))
set.seed(1)

# Six yearly releases of double-tagged fish. M is 0.2, catchability 0.3, and each tagger has a rate of shedding.
rates <- c(Mere = 0.1, Ana = 0.3)
fish <- data.frame(
  release_date = rep(as.Date(paste0(2011:2016, "-01-01")), each = 2000),
  tagger = factor(sample(names(rates), 12000, replace = TRUE), levels = names(rates))
)
years <- rexp(nrow(fish), 0.2 + 0.3)
fish$recapture_date <- as.POSIXct(format(fish$release_date), tz = "Pacific/Auckland") + years * 365.25 * 86400
fish$tag_a <- rexp(nrow(fish), rates[fish$tagger]) > years
fish$tag_b <- rexp(nrow(fish), rates[fish$tagger]) > years
caught <- runif(nrow(fish)) < 0.3 / 0.5 & format(fish$recapture_date, "%Y") <= "2020"
recaptures <- fish[caught & (fish$tag_a | fish$tag_b), ]

# Real data have gaps. jaxtag names the rows that it cannot use, and goes on only if it is told to.
recaptures$tag_b[3] <- NA
recaptures$recapture_date[7] <- NA
tryCatch(jaxtag$SheddingModel(recaptures), jaxtag_error = function(error) writeLines(conditionMessage(error)))

shedding <- jaxtag$SheddingModel(recaptures, rate = "tagger", initial_retention = 1, on_bad = "drop")$fit()
print(shedding)
print(shedding$predict(c(1, 2, 5), tags = 2, method = "wald"))

# Returns by cohort and year, as R's own tables count them. aggregate leaves out the fish with no date.
year_of <- function(date) as.integer(format(date, "%Y"))
releases <- aggregate(
  list(released = rep(1, nrow(fish))),
  list(release_period = year_of(fish$release_date), tagger = fish$tagger),
  sum
)
releases$release_area <- "bay"
returns <- aggregate(
  list(returns = rep(1, nrow(recaptures))),
  with(recaptures, list(release_period = year_of(release_date), tagger = tagger, period = year_of(recapture_date))),
  sum
)
returns$recapture_area <- "bay"
effort <- data.frame(period = 2011:2020, area = "bay", effort = 1)

fit <- jaxtag$ReturnsModel(releases, returns, effort, shedding = shedding)$fit()
print(cbind(estimate = fit$params, se = fit$se))

draws <- fit$bootstrap(200, seed = 1)
print(draws$confint())
print(summary(draws$params$mortality))
