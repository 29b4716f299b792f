# Concordance, Cox's model and rpart's tree.

# Higher markers are riskier.
concordance_of <- function(intervals, marker) {
  concordance(Surv(intervals$start, intervals$stop, intervals$event) ~ marker, reverse = TRUE)$concordance
}

# The Mann-Whitney statistic of each event time's cases against the others at risk, where there are any.
concordance_by_time <- function(intervals, marker) {
  times <- sort(unique(intervals$stop[intervals$event == 1]))
  na.omit(data.frame(times, concordance = sapply(times, function(time) {
    at_risk <- intervals$start < time & time <= intervals$stop
    is_case <- (intervals$event == 1 & intervals$stop == time)[at_risk]
    cases <- sum(is_case)
    (sum(rank(marker[at_risk])[is_case]) - cases * (cases + 1) / 2) / (cases * sum(!is_case))
  })))
}

breslow_fit <- function(intervals, covariates) {
  formula <- reformulate(covariates, quote(Surv(start, stop, event)))
  coxph(formula, intervals, ties = "breslow", eps = 1e-11, toler.chol = 1e-13, model = TRUE)
}

cox_marker <- function(intervals, covariates) unname(predict(breslow_fit(intervals, covariates)))

# The coefficients, and survival along each path at the `times` that it reaches.
cox_results <- function(intervals, covariates, paths, times) {
  fit <- breslow_fit(intervals, covariates)
  curves <- lapply(split(paths, paths$id), function(path) {
    curve <- survfit(fit, newdata = path, id = id, se.fit = FALSE)
    c(1, curve$surv)[findInterval(times[times <= max(path$stop)], curve$time) + 1]
  })
  list(names = names(coef(fit)), coefficients = unname(coef(fit)), survival = unname(curves))
}

# rpart's first split of a row per subject: its covariate, its text, and the rows on the first row's side.
rpart_root <- function(rows, covariates) {
  formula <- reformulate(covariates, quote(Surv(stop, event)))
  fit <- rpart::rpart(formula, rows, method = "exp", maxdepth = 1, cp = 0, xval = 0)
  list(
    covariate = as.character(fit$frame$var[1]), text = labels(fit, minlength = 0)[2],
    with_first = unname(fit$where == fit$where[1])
  )
}
