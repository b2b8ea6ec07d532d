# Rscript effects.R DLL JOB_DIR: refits each row of JOB_DIR/Y.csv on one core, by the Laplace approximation.
# Prints milliseconds per refit (estimate + Hessian); writes the optima.
suppressMessages(library(TMB))
a <- commandArgs(TRUE); dyn.load(dynlib(a[1])); job <- a[2]
rd <- function(f) unname(as.matrix(read.csv(file.path(job, paste0(f, ".csv")), header = FALSE)))
Y <- rd("Y"); model <- as.integer(rd("model")); start <- c(rd("start"))
data <- if (model == 0) list(t = c(rd("t")), group = c(rd("group"))) else list(released = c(rd("released")))
obj <- MakeADFun(c(list(model = model, y = as.double(Y[1, ])), data), list(z = start, b = numeric(rd("effects"))),
                 random = "b", DLL = basename(a[1]), silent = TRUE)
invisible(obj$gr(start))
out <- matrix(NA, nrow(Y), length(start) + 1)
s <- system.time(for (i in seq_len(nrow(Y))) {
  obj$env$data$y <- as.double(Y[i, ]); obj$env$value.best <- Inf
  o <- nlminb(start, obj$fn, obj$gr)
  H <- optimHess(o$par, obj$fn, obj$gr); out[i, ] <- c(o$objective, o$par)
})[["elapsed"]]
cat(1000 * s / nrow(Y), "\n")
write.table(out, file.path(job, "tmb.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
