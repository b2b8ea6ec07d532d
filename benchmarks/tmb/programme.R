# Rscript programme.R DLL TABLES REPLICATE PERIOD_LENGTH REPORTING MAX_PERIODS HESSIAN...
# Fits the tidy tables in the folder TABLES from a plain start. Then refits, from that estimate, the releases
# and returns in the folder REPLICATE. Each HESSIAN, "differences" or "exact", is timed and the quickest counts.
# A fit is its tape, its search and its Hessian. A refit's tape is not counted. Prints one line of JSON.
suppressMessages(library(TMB))
given <- commandArgs(TRUE)
dyn.load(dynlib(given[1]))
period_length <- as.numeric(given[4])
tidy <- function(folder, name) read.csv(file.path(folder, paste0(name, ".csv")))
position <- function(labels, levels) match(labels, levels) - 1L

periods <- seq(min(tidy(given[2], "releases")$release_period), max(tidy(given[2], "effort")$period))
fishing <- subset(tidy(given[2], "effort"), period %in% periods)
effort <- tapply(fishing$effort, list(factor(fishing$period, periods), fishing$fishery), sum, default = 0)
areas <- unique(fishing$area)
routes <- tidy(given[2], "routes")
design <- list(
  areas = length(areas), max_periods = as.integer(given[6]), reporting = as.numeric(given[5]), effort = effort,
  grounds = position(fishing$area[match(colnames(effort), fishing$fishery)], areas),
  routes = cbind(position(routes$from, areas), position(routes$to, areas))
)

# The data of the template, and the multinomial coefficient that it leaves out.
counts <- function(folder) {
  releases <- tidy(folder, "releases")
  found <- merge(tidy(folder, "returns")[c("cohort", "period", "fishery", "returns")], releases)
  found <- subset(found, returns > 0 & period - release_period < design$max_periods)
  cohort <- factor(found$cohort, releases$cohort)
  unreturned <- releases$released - vapply(split(found$returns, cohort), sum, 0)
  c(design, list(
    cohorts = cbind(position(releases$release_period, periods), position(releases$release_area, areas)),
    cells = cbind(as.integer(cohort) - 1L, position(found$period, periods), position(found$fishery, colnames(effort))),
    returns = found$returns, unreturned = unreturned,
    coefficient = sum(lfactorial(releases$released) - lfactorial(unreturned)) - sum(lfactorial(found$returns))
  ))
}

elapsed <- function(work) system.time(work)[["elapsed"]]
hessians <- list(
  differences = function(model, at) optimHess(at, model$fn, model$gr),
  exact = function(model, at) model$he(at)
)[given[-(1:6)]]

maximise <- function(data, start) {
  tape <- elapsed(model <- MakeADFun(data, start, DLL = basename(given[1]), silent = TRUE))
  limits <- list(iter.max = 2000, eval.max = 4000)
  search <- elapsed(best <- suppressWarnings(nlminb(model$par, model$fn, model$gr, control = limits)))
  list(
    model = model, at = best$par, tape = tape, search = search, loglik = data$coefficient - best$objective
  )
}

fit <- maximise(counts(given[2]), list(
  log_mortality = log(0.3 * period_length),
  log_catchability = log(0.05 * period_length / colMeans(effort)),
  log_movement = rep(log(0.2 * period_length), nrow(routes))
))
curvature <- vapply(hessians, function(hessian) elapsed(hessian(fit$model, fit$at)), 0)
refit <- maximise(counts(given[3]), fit$model$env$parList(fit$at))
cat(sprintf(
  '{"fit": %f, "refit": %f, "loglik": %f, "refit_loglik": %f, "hessian": "%s"}\n',
  fit$tape + fit$search + min(curvature), refit$search + min(curvature), fit$loglik, refit$loglik,
  names(which.min(curvature))
))
