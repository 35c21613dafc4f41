# Times lme4 and lmerTest for mixed_models.py, which passes a folder of data and reads r.csv from it.
suppressMessages(library(lmerTest))
arguments <- commandArgs(trailingOnly = TRUE)
in_folder <- function(name) file.path(arguments[1], name)
weekly <- read.csv(in_folder("weekly.csv"), stringsAsFactors = TRUE)
schools <- read.csv(in_folder("schools.csv"), stringsAsFactors = TRUE)
formulas <- lapply(arguments[-1], as.formula)

timed <- function(task, repeats, run) {
  seconds <- Inf
  for (i in seq_len(repeats)) seconds <- min(seconds, system.time(model <- run())[["elapsed"]])
  fixed <- coef(summary(model))
  data.frame(task = task, seconds = seconds, estimate = fixed[, 1], se = fixed[, 2])
}

write.csv(rbind(
  timed("weekly", 10, function() { model <- lmer(formulas[[1]], weekly); anova(model, type = 3); model }),
  timed("linear", 5, function() lme4::lmer(formulas[[2]], schools)),
  timed("logistic", 1, function() glmer(formulas[[3]], schools, binomial))
), in_folder("r.csv"), row.names = FALSE)
