# Times lavaan and OpenMx on the unit-loading model. Called by cfa_speed.py, in the folder of wide.csv and model.lav.
suppressMessages({library(lavaan); library(OpenMx)})
data <- read.csv("wide.csv")
syntax <- readLines("model.lav")
items <- ncol(data) / 2
wave <- rep(1:2, each = items)

openmx <- mxModel(
  "cfa", type = "RAM", manifestVars = names(data), latentVars = c("f1", "f2"),
  mxPath(c("f1", "f2")[wave], names(data), free = FALSE, values = 1),
  mxPath(c("f1", "f2"), arrows = 2, connect = "unique.pairs", values = c(0.1, 0.05, 0.1)),
  mxPath(names(data), arrows = 2, values = sapply(data, var, na.rm = TRUE) / 2),
  mxPath(names(data)[wave == 1], names(data)[wave == 2], arrows = 2, values = 0),
  mxPath("one", names(data), labels = paste0("i", 1:items), values = colMeans(data[wave == 1], na.rm = TRUE)),
  mxPath("one", c("f1", "f2"), free = c(FALSE, TRUE), values = 0),
  mxData(data, "raw")
)
openmx <- mxOption(mxOption(openmx, "Standard Errors", "No"), "Calculate Hessian", "No")

work <- list(
  lavaan_bare = function() sem(syntax, data, missing = "fiml", se = "none", test = "none", h1 = FALSE, baseline = FALSE)@loglik$loglik,
  lavaan_default = function() sem(syntax, data, missing = "fiml")@loglik$loglik,
  openmx_bare = function() -mxRun(openmx, silent = TRUE)$output$fit / 2
)
timed <- lapply(work, function(job) list(loglik = job(), seconds = median(replicate(15, system.time(job(), gcFirst = FALSE)[["elapsed"]]))))
cat(jsonlite::toJSON(timed, auto_unbox = TRUE, digits = NA))
