# How R reads data and formulas.

# The matrix of a Surv() call, given as text, with near-ties settled.
surv_matrix <- function(data, response) unclass(aeqSurv(eval(str2lang(response), data)))

overlapping_ids <- function(intervals) {
  as.numeric(survcheck(Surv(start, stop, event) ~ 1, intervals, id = id)$overlap$id)
}

# The complete rows of a formula's response and terms. Anything but a number is given by its labels.
model_columns <- function(data, formula, subset = "TRUE") {
  labels <- attr(terms(as.formula(formula), data = data), "term.labels")
  # Without the terms that `-` removed, whose missing values model.frame() would still count.
  expanded <- reformulate(labels, as.formula(formula)[[2]])
  rownames(data) <- NULL
  frame <- eval(bquote(model.frame(expanded, data, subset = .(str2lang(subset)), na.action = na.omit)))
  y <- unclass(aeqSurv(frame[[1]]))
  list(
    rows = as.numeric(rownames(frame)),
    response = if (ncol(y) == 3) y else cbind(0, y),
    values = lapply(frame[-1], function(x) if (is.numeric(x)) as.numeric(x) else as.character(x)),
    orders = lapply(Filter(is.ordered, frame[-1]), function(x) levels(droplevels(x)))
  )
}

# A frame's cells as numbers and labels, with each factor's levels and whether they have an order.
cells <- function(data) {
  lapply(data, function(x) list(
    values = if (is.numeric(x)) as.numeric(x) else as.character(x),
    levels = as.character(levels(x)), ordered = is.ordered(x)
  ))
}
