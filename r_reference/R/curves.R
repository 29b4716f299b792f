# A fit's curves, worked out again by survfit. All that is taken from the fit is its splits, its samples and
# its controls: who is at risk, each value's rank, and so who is in which leaf and when, are found here.
#
# `fit` is a list of `trees` (each a Frame, with the levels that go left), `inbag`, `covariates`, `disc`,
# `nc` and `refresh`.

# For each distinct event time, the time whose risk set gives the ranks.
reference_times <- function(events, refresh) {
  events <- sort(events)
  if (refresh != "exact") {
    cuts <- quantile(events, seq_len(refresh - 1) / refresh) * (1 + 1e-10)
    stretch <- findInterval(events, cuts, left.open = TRUE)
    return(ave(events, stretch, FUN = function(x) x[(length(x) + 1) %/% 2])[!duplicated(events)])
  }
  unique(events)
}

# The training data's risk set at each event time, a row per member.
risk_sets <- function(intervals, fit) {
  events <- intervals$stop[intervals$event == 1]
  times <- sort(unique(events))
  rows <- rows_at(intervals, times)
  rows$at <- match(rows$stop, times)
  members <- split(seq_len(nrow(rows)), rows$at)
  list(rows = rows, times = times, ranked_among = members[match(reference_times(events, fit$refresh), times)])
}

# The covariates of `rows`, with each continuous one replaced by its bin at the row's time.
binned <- function(rows, sets, fit) {
  by_time <- split(seq_len(nrow(rows)), factor(rows$at, seq_along(sets$times)))
  values <- as.list(rows[fit$covariates])
  for (name in setdiff(fit$covariates, fit$disc)) {
    x <- values[[name]]
    for (at in seq_along(by_time)) {
      reference <- sort.int(sets$rows[[name]][sets$ranked_among[[at]]], method = "quick")
      rank <- findInterval(x[by_time[[at]]], reference)
      x[by_time[[at]]] <- pmin((rank * (fit$nc + 1)) %/% length(reference), fit$nc) + 1
    }
    values[[name]] <- x
  }
  values
}

# The node number of each row's leaf.
leaves <- function(tree, values, fit) {
  leaf <- numeric(length(values[[1]]))
  members <- list(seq_along(leaf))
  for (node in seq_along(tree$nd)) {
    here <- members[[node]]
    if (tree$is.terminal[node]) {
      leaf[here] <- tree$nd[node]
      next
    }
    x <- values[[tree$p[node]]][here]
    cut <- if (fit$covariates[tree$p[node]] %in% fit$disc) tree$cutVal[node] else tree$cutOrd[node]
    goes_left <- if (is.factor(x)) (levels(x) %in% tree$leftLevels[[node]])[x] else x <= cut
    members[[tree$left[node]]] <- here[goes_left]
    members[[tree$right[node]]] <- here[!goes_left]
  }
  leaf
}

# Each subject's values at each event time after its entry. They hold through gaps and past its last row.
path_rows <- function(paths, times) {
  by_subject <- split(seq_len(nrow(paths)), match(paths$id, unique(paths$id)))
  source <- unlist(lapply(by_subject, function(own) {
    c(NA, own)[findInterval(times, paths$start[own], left.open = TRUE) + 1]
  }), use.names = FALSE)
  entered <- !is.na(source)
  rows <- list2DF(lapply(paths, `[`, source[entered]))
  rows$at <- rep(seq_along(times), length(by_subject))[entered]
  rows$subject <- rep(seq_along(by_subject), each = length(times))[entered]
  rows
}

# Nothing can be said of a subject before it enters.
blank_before_entry <- function(table, paths, times) {
  replace(table, outer(paths$start[!duplicated(paths$id)], times, ">"), NA)
}

# The curve of each leaf of one tree, with its 95% band, at the leaf's own event times. A forest's tree counts
# each subject as often as its sample holds it.
leaf_curves <- function(intervals, fit, number) {
  sets <- risk_sets(intervals, fit)
  rows <- sets$rows[c("id", "start", "stop", "event")]
  rows$leaf <- leaves(fit$trees[[number]], binned(sets$rows, sets, fit), fit)
  rows$count <- if (is.null(fit$inbag)) 1 else fit$inbag[number, match(rows$id, sort(unique(intervals$id)))]
  rows <- rows[rows$count > 0, ]
  curves <- lapply(split(rows, rows$leaf), function(own) {
    curve <- survfit(Surv(start, stop, event) ~ 1, own, weights = count, ctype = 1, stype = 2, robust = FALSE)
    table <- data.frame(node = own$leaf[1], unclass(curve)[c("time", "cumhaz", "surv", "lower", "upper")])
    table[curve$n.event > 0, ]
  })
  list(curves = do.call(rbind, curves), movers = sum(tapply(rows$leaf, rows$id, function(x) any(x != x[1]))))
}

# Each training subject's leaf at each event time, and the sum of those leaves' jumps along its path.
tree_curves <- function(intervals, fit, by_leaf) {
  sets <- risk_sets(intervals, fit)
  tree <- fit$trees[[1]]
  jumps <- matrix(0, length(tree$nd), length(sets$times))
  jumps[cbind(match(by_leaf$node, tree$nd), match(by_leaf$time, sets$times))] <-
    ave(by_leaf$cumhaz, by_leaf$node, FUN = function(x) diff(c(0, x)))

  rows <- path_rows(intervals, sets$times)
  leaf <- leaves(tree, binned(rows, sets, fit), fit)
  by_subject <- function(values, otherwise) {
    replace(matrix(otherwise, max(rows$subject), length(sets$times)), cbind(rows$subject, rows$at), values)
  }
  cumhaz <- t(apply(by_subject(jumps[cbind(match(leaf, tree$nd), rows$at)], 0), 1, cumsum))
  list(times = sets$times, node = by_subject(leaf, NA), cumhaz = blank_before_entry(cumhaz, intervals, sets$times))
}

# A forest's curve for each path is one weighted survfit. A training row's weight is the number of times that
# it is in a tree's sample and shares the path's leaf. A training subject's path counts only the trees without it.
forest_curves <- function(intervals, fit, paths) {
  sets <- risk_sets(intervals, fit)
  ids <- sort(unique(intervals$id))
  rows <- path_rows(paths, sets$times)
  training_leaves <- lapply(fit$trees, leaves, binned(sets$rows, sets, fit), fit)
  path_leaves <- lapply(fit$trees, leaves, binned(rows, sets, fit), fit)
  member <- match(sets$rows$id, ids)
  response <- with(sets$rows, Surv(start, stop, event))

  curves <- lapply(split(seq_len(nrow(rows)), rows$subject), function(own) {
    itself <- match(rows$id[own[1]], ids)
    trees <- if (is.na(itself)) seq_along(fit$trees) else which(fit$inbag[, itself] == 0)
    weights <- 0
    for (tree in trees) {
      leaf <- replace(numeric(length(sets$times)), rows$at[own], path_leaves[[tree]][own])
      weights <- weights + fit$inbag[tree, ][member] * (training_leaves[[tree]] == leaf[sets$rows$at])
    }
    used <- which(weights > 0)
    curve <- survfit(response[used] ~ 1, weights = weights[used], ctype = 1, stype = 2, se.fit = FALSE)
    at <- findInterval(sets$times, curve$time) + 1
    list(cumhaz = c(0, curve$cumhaz)[at], survival = c(1, curve$surv)[at])
  })
  table <- function(name) blank_before_entry(t(sapply(curves, `[[`, name)), paths, sets$times)
  list(times = sets$times, cumhaz = table("cumhaz"), survival = table("survival"))
}
