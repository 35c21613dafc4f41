# Times lavaan's two-level CFA and nlme's multilevel models of prompts.csv, and prints JSON.
suppressMessages({library(lavaan); library(nlme); library(jsonlite)})
d <- read.csv("prompts.csv"); items <- commandArgs(TRUE)
timed <- function(job, repeats) {
  loglik <- job()
  list(loglik = loglik, seconds = median(replicate(repeats, system.time(job())[["elapsed"]])))
}
model <- sprintf("level: 1\n within =~ %1$s\n level: 2\n between =~ %1$s", paste(items, collapse = " + "))
two_level <- function(data, ...) function() suppressWarnings(fitMeasures(cfa(model, data, cluster = "id", ...))[["logl"]])
first <- d[d$wave == "pre", c("id", items)]

cell_model <- function(d, cell) {
  d <- d[!is.na(cell), ]; d$cell <- cell <- cell[!is.na(cell)]
  d$Z <- model.matrix(~ 0 + cell)
  d$X <- cbind(d$Z, d$Z[, grepl("post", levels(cell)), drop = FALSE] * (d$arm != "control"))
  fit <- lme(score ~ 0 + X, d, list(id = pdLogChol(~ 0 + Z)), weights = varIdent(form = ~ 1 | cell), method = "ML",
    control = lmeControl(msMaxIter = 2000, apVar = FALSE))
  as.numeric(logLik(fit))
}
multilevel <- function() {
  answers <- as.matrix(d[items]); means <- colMeans(answers, na.rm = TRUE)
  d$score <- rowMeans(sweep(answers, 2, means), na.rm = TRUE) + mean(means)
  cell_model(d, factor(d$wave)) + cell_model(d, interaction(d$stressor, d$wave))
}
cat(toJSON(list(complete = timed(two_level(na.omit(first)), 5), skipped = timed(two_level(first, missing = "fiml"), 3),
  multilevel = timed(multilevel, 3)), digits = NA, auto_unbox = TRUE), "\n")
