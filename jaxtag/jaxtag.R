# Defines `jaxtag`, through which R calls the Python package with R's own values. Load it with
#
#   source(file.path(reticulate::import("jaxtag")$`__path__`, "jaxtag.R"))
#
# api/r_values.py is its other half.

jaxtag <- local({
  python <- reticulate::import("jaxtag.api.r_values")

  # From R to Python ---------------------------------------------------------------------------------------

  cells_of <- function(x, missing = NULL) {
    cells <- as.list(if (is.character(x)) enc2utf8(as.vector(x)) else as.vector(x))
    cells[is.na(x)] <- list(missing)
    unname(cells)
  }

  # A time is that on the clock of its own zone, as R prints it.
  clock_of <- function(x) ifelse(is.finite(as.numeric(x)), format(x, "%Y-%m-%d %H:%M:%S"), NA)

  column_of <- function(x) {
    if (inherits(x, c("Date", "POSIXt"))) {
      list(kind = "time", cells = cells_of(clock_of(x)))
    } else if (inherits(x, "difftime")) {
      list(kind = "days", cells = cells_of(as.numeric(x, units = "days")))
    } else if (is.factor(x)) {
      kind <- if (is.ordered(x)) "ordered" else "factor"
      list(kind = kind, cells = cells_of(as.character(x)), levels = cells_of(setdiff(levels(x), NA)))
    } else if (is.list(x) || NCOL(x) > 1) {
      list(kind = "character", cells = as.list(rep("(not a single value)", NROW(x))))
    } else if (inherits(x, "integer64")) {
      list(kind = "character", cells = cells_of(as.character(x)))
    } else {
      list(kind = typeof(x), cells = cells_of(x))
    }
  }

  to_python <- function(x) {
    if (inherits(x, "jaxtag_object")) return(handle_of(x))
    if (is.null(x) || is.function(x) || inherits(x, "python.builtin.object")) return(x)
    if (inherits(x, "formula")) return(paste(trimws(deparse(x, width.cutoff = 500)), collapse = " "))
    if (inherits(x, "difftime")) stop("Give a time as a plain number, in the argument's units.", call. = FALSE)
    if (is.matrix(x) && !is.null(colnames(x))) x <- as.data.frame.matrix(x, stringsAsFactors = FALSE)
    if (is.data.frame(x)) {
      columns <- unname(lapply(x, column_of))
      rows <- cells_of(attr(x, "row.names"))
      return(python$frame(cells_of(names(x)), columns, rows, attr(x, "jaxtag", exact = TRUE)))
    }
    if (is.matrix(x)) return(lapply(seq_len(nrow(x)), function(row) to_python(unname(x[row, ]))))
    if (inherits(x, c("Date", "POSIXt"))) x <- stats::setNames(clock_of(x), names(x))
    if (is.factor(x)) x <- stats::setNames(as.character(x), names(x))
    if (!is.null(names(x)) && (!all(nzchar(names(x))) || anyDuplicated(names(x)))) {
      stop("Give each element a name of its own, or name none: ", toString(names(x)), call. = FALSE)
    }
    if (is.list(x)) return(lapply(x, to_python))
    # R writes 1000 as a double. NA is not NULL, which would stand for an argument's default.
    whole <- is.numeric(x) && isTRUE(all(abs(x) < 2^31 & x == round(x)))
    cells <- stats::setNames(cells_of(if (whole) as.integer(x) else x, NaN), names(x))
    if (length(x) == 1 && is.null(names(x))) cells[[1]] else cells
  }

  # From Python to R ---------------------------------------------------------------------------------------

  vector_of <- function(packed) {
    kind <- packed$kind
    cells <- unlist(packed$cells)
    missing <- unlist(packed$missing) + 1
    at <- rep(NA_integer_, length(cells) + length(missing))
    at[setdiff(seq_along(at), missing)] <- seq_along(cells)
    values <- switch(kind,
      factor = ,
      ordered = factor(as.character(cells), as.character(packed$levels), ordered = kind == "ordered"),
      date = .Date(as.numeric(cells) / 86400),
      time = .POSIXct(as.numeric(cells), "UTC"),
      as.vector(cells, kind)
    )[at]
    if (is.null(packed$dim)) values else array(values, unlist(packed$dim))
  }

  unpack <- function(packed) {
    value <- switch(packed$kind,
      null = return(NULL),
      text = structure(packed$cells, class = c("jaxtag_text", "character")),
      "function" = function(...) invoke(packed$handle, list(...)),
      object = structure(list(packed$handle), class = "jaxtag_object"),
      figure = structure(list(packed$handle), class = c("jaxtag_figure", "jaxtag_object")),
      list = lapply(packed$cells, unpack),
      frame = list2DF(lapply(packed$cells, unpack)),
      vector_of(packed)
    )
    if (!is.null(packed$names)) names(value) <- as.character(packed$names)
    if (!is.null(packed$rows)) row.names(value) <- unlist(packed$rows)
    if (!is.null(packed$origin)) attr(value, "jaxtag") <- packed$origin
    value
  }

  result_of <- function(outcome) {
    before <- options(warning.length = 8170) # R would cut a list of bad rows short.
    on.exit(options(before))
    for (text in outcome$warnings) warning(warningCondition(text, class = "jaxtag_warning"))
    if (!is.null(outcome$error)) stop(errorCondition(outcome$error, class = "jaxtag_error"))
    value <- unpack(outcome$value)
    if (is.null(value)) invisible() else value
  }

  # Models, fits and other objects that stay in Python -----------------------------------------------------

  handle_of <- function(x) .subset2(x, 1)

  invoke <- function(handle, given) {
    named <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given))
    keywords <- if (any(named)) to_python(given[named]) else reticulate::dict()
    result_of(handle$call(to_python(unname(given[!named])), keywords))
  }

  draw <- function(x, ...) {
    path <- tempfile(fileext = ".png")
    on.exit(unlink(path))
    x$savefig(path, dpi = 150)
    grid::grid.newpage()
    grid::grid.raster(png::readPNG(path))
    invisible(x)
  }

  show <- function(x, ...) {
    writeLines(if (is.character(x)) x else result_of(handle_of(x)$text()))
    invisible(x)
  }

  register <- function(generic, class, method) registerS3method(generic, class, method, asNamespace("utils"))
  register("$", "jaxtag_object", function(x, name) result_of(handle_of(x)$attribute(name)))
  register("[", "jaxtag_object", function(x, i) result_of(handle_of(x)$item(to_python(i))))
  register("[[", "jaxtag_object", function(x, i) x[i])
  register("length", "jaxtag_object", function(x) handle_of(x)$size())
  register("str", "jaxtag_object", function(object, ...) cat(" An object of jaxtag's, in Python\n"))
  register(".DollarNames", "jaxtag_object", function(x, pattern = "") {
    grep(pattern, handle_of(x)$names(), value = TRUE)
  })
  register("summary", "jaxtag_object", function(object, ...) object$summary())
  register("plot", "jaxtag_object", function(x, y, ...) draw(if (missing(y)) x$plot(...) else x$plot(y, ...)))
  register("print", "jaxtag_object", show)
  register("print", "jaxtag_text", show)
  register("print", "jaxtag_figure", draw)

  unpack(list(kind = "object", handle = python$package()))
})
