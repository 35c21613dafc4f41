# Rscript lavaan.R DATA.csv MODEL.txt [tight]: fits the model, and prints its results as JSON.
suppressMessages({library(lavaan); library(jsonlite)})
args <- commandArgs(TRUE); data <- read.csv(args[1]); model <- paste(readLines(args[2]), collapse = "\n")
missing <- if (anyNA(data)) "fiml" else "listwise"
# With its own tolerances, lavaan stops in the fourth decimal. With these it runs until it cannot improve.
tight <- if (length(args) > 2) list(control = list(rel.tol = 1e-14, sing.tol = 1e-20), optim.force.converged = TRUE)
fit <- function(...) suppressWarnings(do.call("sem", c(list(model, data, cluster = "id", missing = missing, ...), tight)))
plain <- fit(); table <- parameterEstimates(plain, standardized = TRUE)
table$se_robust <- if (anyNA(data)) NA else parameterEstimates(fit(se = "robust.huber.white"))$se
cat(toJSON(list(parameters = table, indices = as.list(suppressWarnings(fitMeasures(plain)))), digits = NA, auto_unbox = TRUE))
