# Fits rpart and ranger for comparators.py. Loading the packages takes longer than most fits, so one R
# process serves many: each line of input names a folder that holds a job, and "done" answers it.

suppressPackageStartupMessages(library(survival))

# Step functions that start at 1, a row each, read at `times`.
read_steps <- function(survival, jumps, times) {
  cbind(1, survival)[, findInterval(times, jumps) + 1, drop = FALSE]
}

fit_rpart <- function(train, options) {
  full <- rpart::rpart(Surv(time, status) ~ ., train, method = "exp", xval = 10, maxcompete = 0)
  best <- which.min(full$cptable[, "xerror"])
  if (length(best) == 0) full else rpart::prune(full, cp = full$cptable[best, "CP"])
}

# The Kaplan-Meier curve of each new subject's leaf.
predict_rpart <- function(fit, train, new, times, options) {
  fit$frame$yval <- seq_len(nrow(fit$frame)) # so that predict() names the leaf
  leaves <- predict(fit, new)
  curves <- matrix(NA_real_, nrow(fit$frame), length(times))
  for (leaf in unique(leaves)) {
    curve <- survfit(Surv(time, status) ~ 1, train[fit$where == leaf, ])
    curves[leaf, ] <- read_steps(t(curve$surv), curve$time, times)
  }
  curves[leaves, , drop = FALSE]
}

fit_ranger <- function(train, options) {
  grow <- function(trees, size, searching) {
    ranger::ranger(
      Surv(time, status) ~ ., train,
      num.trees = trees, mtry = options$mtry, min.node.size = size, num.threads = options$threads,
      oob.error = searching, write.forest = !searching, seed = options$seed, verbose = FALSE
    )
  }
  size <- options$min.node.size
  if (length(size) > 1) {
    errors <- vapply(size, function(s) grow(options$search.trees, s, TRUE)$prediction.error, 0)
    size <- size[which.min(errors)]
  }
  grow(options$num.trees, size, FALSE)
}

predict_ranger <- function(fit, train, new, times, options) {
  curves <- predict(fit, new, num.threads = options$threads, verbose = FALSE)
  read_steps(matrix(curves$survival, nrow(new)), curves$unique.death.times, times)
}

run_job <- function(folder) {
  options <- lapply(as.list(read.dcf(file.path(folder, "options"))[1, ]), function(value) {
    type.convert(strsplit(value, " ")[[1]], as.is = TRUE)
  })
  rows <- read.csv(file.path(folder, "rows.csv"), stringsAsFactors = TRUE)
  train <- rows[!is.na(rows$time), ]
  new <- rows[is.na(rows$time), ]
  times <- scan(file.path(folder, "times"), quiet = TRUE)
  loadNamespace(options$method)
  set.seed(options$seed)

  started <- proc.time()[["elapsed"]]
  fit <- get(paste0("fit_", options$method))(train, options)
  fitted <- proc.time()[["elapsed"]]
  survival <- get(paste0("predict_", options$method))(fit, train, new, times, options)
  seconds <- diff(c(started, fitted, proc.time()[["elapsed"]]))
  size <- if (options$method == "ranger") fit$min.node.size else fit$control$minsplit
  writeBin(as.double(c(seconds, size, t(survival))), file.path(folder, "result"))
}

input <- file("stdin", "r")
while (length(folder <- readLines(input, 1)) == 1) {
  run_job(folder)
  cat("done\n")
  flush(stdout())
}
