# What R's survival gives for one Cox model, as a flat list.

cox_data <- function(name) {
  d <- get(name, asNamespace("survival")$.__NAMESPACE__.$lazydata)
  if (name == "pbcseq") {
    d$start <- d$day
    d$stop <- ave(d$day, d$id, FUN = function(x) c(x[-1], NA))
    d$death <- as.numeric(is.na(d$stop) & d$status == 2)
    d$stop <- ifelse(is.na(d$stop), d$futime, d$stop)
  }
  row <- seq_len(nrow(d))
  d$whole <- 1 + row %% 3
  d$share <- 0.3 + (row * 7) %% 11 / 5
  d[order((row * 37) %% 101), ]  # so that no order of rows is taken for granted
}

cox_results <- function(call, name, shown, times) {
  d <- cox_data(name)
  ns <- splines::ns
  delayedAssign("rcs", rms::rcs)
  call <- str2lang(call)
  call$model <- TRUE
  fit <- suppressWarnings(eval(call))
  about <- summary(fit)
  if ("poly" %in% all.names(call)) {
    # Rounding in R's poly() gives equal values unequal columns, which breaks ties in the concordance.
    tied <- fit
    tied$linear.predictors <- round(fit$linear.predictors, 10)
    again <- concordance(tied)
    about$concordance <- c(again$concordance, sqrt(again$var))
  }
  if (!is.null(fit$rscore) && !is.null(fit$offset)) {
    # R's robust score test forgets the offset, so it is made here from R's own score residuals at 0.
    call$iter.max <- 0
    start <- suppressWarnings(eval(call))
    unit <- if (is.null(fit$model$`(cluster)`)) seq_len(fit$n) else fit$model$`(cluster)`
    u <- rowsum(as.matrix(residuals(start, "score", weighted = TRUE)), unit)[, !is.na(coef(fit)), drop = FALSE]
    fit$rscore <- colSums(u) %*% solve(crossprod(u), colSums(u))
  }
  found <- list(
    names = names(coef(fit)), coef = unname(coef(fit)), se = sqrt(diag(fit$var)), loglik = fit$loglik,
    tests = unname(c(about$logtest[1], fit$wald.test, fit$score, fit$rscore)),
    concordance = unname(about$concordance), martingale = unname(residuals(fit))
  )
  maybe <- function(x) tryCatch(suppressWarnings(x), error = function(e) NULL)
  found$schoenfeld <- maybe(as.matrix(residuals(fit, "schoenfeld")))
  zph <- maybe(cox.zph(fit))
  found$zph <- zph$table
  found$zph_names <- rownames(zph$table)
  for (scale in c("rank", "identity")) found[[scale]] <- maybe(cox.zph(fit, scale, terms = FALSE)$table)
  found$curves <- maybe(t(sapply(shown, function(row) {
    curve <- summary(survfit(fit, d[row, ]), times = times, extend = TRUE)
    stopifnot(length(curve$surv) == length(times))  # R may fail to find the row's stratum
    c(curve$surv, curve$lower, curve$upper)
  })))
  found
}
