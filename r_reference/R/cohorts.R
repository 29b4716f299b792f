# The cohorts of the checks as intervals: id, start, stop, event, and then the covariates.

# For data with a row per subject or per interval. `response` is a Surv() call as text.
intervals_from_rows <- function(data, response, covariates, id = NULL) {
  y <- unclass(aeqSurv(eval(str2lang(response), data)))
  na.omit(data.frame(
    id = if (is.null(id)) seq_len(nrow(data)) else data[[id]],
    start = if (ncol(y) == 3) y[, 1] else 0, stop = y[, ncol(y) - 1], event = y[, ncol(y)],
    data[covariates]
  ))
}

# For data with a row per visit. tdc() keeps the last value where a visit lacks one.
intervals_from_visits <- function(data, response, covariates, id, timeVar) {
  y <- unclass(eval(str2lang(response), data))
  visits <- data.frame(id = data[[id]], visit = data[[timeVar]], end = y[, 1], died = y[, 2], data[covariates])
  ends <- visits[!duplicated(visits$id), c("id", "end", "died")]
  rows <- tmerge(ends, ends, id = id, event = event(end, died))
  changes <- sapply(covariates, function(name) call("tdc", quote(visit), as.name(name)))
  rows <- do.call(tmerge, c(list(quote(rows), quote(visits), id = quote(id)), changes))
  na.omit(data.frame(id = rows$id, start = rows$tstart, stop = rows$tstop, event = rows$event, rows[covariates]))
}

cut_at <- function(intervals, times) survSplit(Surv(start, stop, event) ~ ., intervals, cut = times)

follow_up_times <- function(intervals) sort(unique(tapply(intervals$stop, intervals$id, max)))

# A row for each subject at risk at each of the sorted `times`, from the time before it.
rows_at <- function(intervals, times) {
  rows <- cut_at(intervals, times)
  rows <- rows[rows$stop %in% times, ]
  rows$start <- c(0, times)[match(rows$stop, times)]
  rows
}

# rocTree's own layout, whose Time is `stop`.
long_form <- function(intervals) rows_at(intervals, follow_up_times(intervals))
