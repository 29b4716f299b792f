# Times ranger on training.csv and new.csv in the working directory.
# Arguments: the number of trees, the smallest node to split, and threads.
settings <- as.integer(commandArgs(trailingOnly = TRUE))
training <- read.csv("training.csv")
new <- read.csv("new.csv")
suppressPackageStartupMessages({
  library(ranger)
  library(survival)
})

fitting <- system.time(
  forest <- ranger(
    Surv(stop, death) ~ ., training,
    num.trees = settings[1], mtry = ceiling(sqrt(ncol(new))), min.node.size = settings[2],
    oob.error = FALSE, num.threads = settings[3], seed = 1, verbose = FALSE
  )
)
predicting <- system.time(curves <- predict(forest, new, num.threads = settings[3], verbose = FALSE))

peak_bytes <- NaN
if (file.exists("/proc/self/status")) {
  peak_bytes <- 1024 * as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)))
}
write(c(fitting[["elapsed"]], predicting[["elapsed"]], peak_bytes / 1e6), "figures.txt")
write.table(rbind(curves$unique.death.times, curves$survival), "curves.txt", row.names = FALSE, col.names = FALSE)
