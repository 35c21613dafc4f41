# The highest log-likelihood at which lavaan converges for each sample, from its default and simple starts.
folder <- commandArgs(TRUE)[1]
best <- function(name) {
  model <- readLines(file.path(folder, paste0(name, ".txt")))
  data <- read.csv(file.path(folder, paste0(name, ".csv")))
  max(sapply(c("default", "simple"), function(start) {
    fit <- suppressWarnings(lavaan::lavaan(model, data, missing = "ml", start = start, se = "none",
      test = "none", h1 = FALSE, baseline = FALSE))
    if (lavaan::lavInspect(fit, "converged")) fit@loglik$loglik else -1e300
  }))
}
names <- sub(".txt", "", list.files(folder, "txt$"), fixed = TRUE)
cat(jsonlite::toJSON(as.list(sapply(names, best)), auto_unbox = TRUE, digits = NA))
