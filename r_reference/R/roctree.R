# Reruns a recorded case with the package rocTree, for those who have it.

# `data` and each of `paths` are in the long form.
rerun_roctree <- function(data, paths, control) {
  fit <- rocTree::rocTree(
    Surv(Time, death) ~ z1 + z2 + z3 + z4,
    data = data, id = id, ensemble = FALSE, control = control
  )
  curves <- function(type) lapply(paths, function(path) unname(as.matrix(predict(fit, path, type = type)$pred)))
  list(Frame = lapply(as.data.frame(fit$Frame), as.numeric), survival = curves("survival"), hazard = curves("hazard"))
}
