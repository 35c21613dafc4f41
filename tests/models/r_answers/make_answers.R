# Writes R's answers for the data of make_data.py, beside this file.
suppressMessages({library(lmerTest); library(GPArotation)})
setwd(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))))
source("cfa.R")

two <- read.csv("two_waves.csv")
save_json(everything(two, 5, 2, "unit"), "two_waves.json")
save_json(everything(read.csv("three_waves.csv"), 3, 3, "equal"), "three_waves.json")
save_json(describe(two, 5, 2, "scalar", free_loadings = 1, free_intercepts = 4), "partial.json")
for (name in c("negative_variance", "correlation_above_one", "indefinite_residuals")) {
  data <- read.csv(paste0(name, ".csv"))
  save_json(describe(data, 3, ncol(data) / 3, "unit")[c("parameters", "admissible")], paste0(name, ".json"))
}

# The whole method, on a cluster trial with three arms, three waves and covariates.
prompts <- read.csv("prompts.csv")
waves <- c("pre", "post", "followup1")
items <- c("sad", "tired", "irritable", "nervous")
people <- unique(prompts[c("id", "arm", "school", "age", "site")])
dummies <- model.matrix(~ arm + site, people)[, -1]
predictors <- paste(c(colnames(dummies), "age"), collapse = " + ")
chosen <- list(average = TRUE, independent = prompts$stressor == 0, stressor = prompts$stressor == 1)
scores <- list(regression = list(), own_wave = list())
effects <- clustered <- baseline <- NULL

for (measure in names(chosen)) {
  wide <- do.call(cbind, lapply(1:3, function(wave) {
    means <- aggregate(cbind(sad, tired, irritable, nervous) ~ id, prompts[chosen[[measure]] & prompts$wave == waves[wave], ], mean)
    setNames(means[match(people$id, means$id), items], paste0("y", 1:4, "_", wave))
  }))
  fit <- fit_level(wide, 4, 3, "unit", se = "none")
  scores$regression[[measure]] <- matrix(NA, nrow(wide), 3)
  scores$regression[[measure]][rowSums(!is.na(wide)) > 0, ] <- lavPredict(fit)
  model <- lavInspect(fit, "est")
  scores$own_wave[[measure]] <- sapply(1:3, function(wave) {
    own <- paste0("y", 1:4, "_", wave)
    precision <- 1 / diag(model$theta)[own]
    as.matrix(sweep(wide[own], 2, model$nu[own, ])) %*% precision / sum(precision)
  })
  paths <- c(paste("f1 ~", predictors), paste(c("f2", "f3"), "~ f1 +", predictors))
  latent <- lapply(c("standard", "robust.huber.white"), function(se)
    fit_level(cbind(wide, dummies, age = people$age), 4, 3, "unit", extra = paths, se = se))
  found <- cbind(parameterEstimates(latent[[1]]), se_robust = parameterEstimates(latent[[2]])$se)
  found <- found[found$op == "~" & found$lhs != "f1" & startsWith(found$rhs, "arm"), ]
  effects <- rbind(effects, with(found, data.frame(
    measure, method = "latent", wave = waves[as.integer(substring(lhs, 2))], arm = substring(rhs, 4), n = nobs(latent[[1]]),
    estimate = est, se, p = pvalue, ci_low = ci.lower, ci_high = ci.upper, se_robust, slopes_p = NA
  )))
}

for (method in names(scores)) {
  scores[[method]]$reactive <- with(scores[[method]], sapply(1:3, function(wave)
    resid(lm(stressor[, wave] ~ independent[, wave], na.action = na.exclude))))
  for (measure in names(scores[[method]])) for (wave in 2:3) {
    data <- cbind(people, first = scores[[method]][[measure]][, 1], later = scores[[method]][[measure]][, wave])
    keys <- data.frame(measure, method, wave = waves[wave], arm = c("treatment1", "treatment2"))
    terms <- paste0("arm", keys$arm)
    ols <- lm(later ~ first + arm + age + site, data)
    table <- cbind(coef(summary(ols)), confint(ols))[terms, ]
    effects <- rbind(effects, data.frame(keys, n = nobs(ols), estimate = table[, 1], se = table[, 2], p = table[, 4],
      ci_low = table[, 5], ci_high = table[, 6], se_robust = NA, slopes_p = anova(ols, update(ols, ~ . + first:arm))[2, "Pr(>F)"]))
    mixed <- suppressMessages(lmer(later ~ first + arm + age + site + (1 | school), data, control = lmerControl(optimizer = "bobyqa")))
    table <- coef(summary(mixed))[terms, ]
    variances <- as.data.frame(VarCorr(mixed))$vcov
    clustered <- rbind(clustered, data.frame(keys, estimate = table[, 1], se = table[, 2], df = table[, 3], p = table[, 5],
      icc = variances[1] / sum(variances)))
  }
}
effects$p_adjusted <- ave(effects$p, effects$method, effects$wave, effects$arm, FUN = function(p) p.adjust(p, "BH"))

for (measure in names(scores$regression)) for (arm in c("treatment1", "treatment2")) {
  first <- scores$regression[[measure]][, 1]
  test <- t.test(first[people$arm == arm], first[people$arm == "control"], var.equal = TRUE)
  baseline <- rbind(baseline, data.frame(measure, arm, t = test$statistic, df = test$parameter, p = test$p.value,
    ci_low = test$conf.int[1], ci_high = test$conf.int[2]))
}

symptoms <- na.omit(read.csv("symptoms.csv"))
change <- as.matrix(symptoms[endsWith(names(symptoms), "_post")] - symptoms[endsWith(names(symptoms), "_pre")])
components <- function(count, kaiser) {
  unrotated <- psych::principal(change, count, rotate = "none")$loadings[, ]
  rotated <- oblimin(unrotated, normalize = kaiser, eps = 1e-7, maxit = 1e4)
  place <- order(colSums(rotated$loadings * (rotated$loadings %*% rotated$Phi)), decreasing = TRUE)
  signs <- sign(colSums(rotated$loadings))[place]
  phi <- rotated$Phi[place, place] * outer(signs, signs)
  pattern <- sweep(rotated$loadings[, place], 2, signs, "*")
  general <- if (count == 2) rep(sqrt(phi[2]), 2) else
    factanal(covmat = phi, factors = 1, control = list(opt = list(factr = 1e4)))$loadings[, 1]
  list(pattern = unname(pattern), phi = unname(phi), general = unname(general),
       scores = unname(drop(scale(change) %*% solve(cor(change), pattern) %*% general)))
}
solutions <- list(two = components(2, TRUE), two_raw = components(2, FALSE), three = components(3, TRUE), four = components(4, TRUE))
associations <- do.call(rbind, lapply(names(scores$regression), function(measure) {
  moved <- (scores$regression[[measure]][, 3] - scores$regression[[measure]][, 1])[match(symptoms$id, people$id)]
  test <- cor.test(moved, solutions$two$scores)
  data.frame(measure, r = test$estimate, p = test$p.value, ci_low = test$conf.int[1], ci_high = test$conf.int[2])
}))
sphericity <- psych::cortest.bartlett(cor(change), nrow(change))

save_json(list(
  ids = people$id, scores = lapply(scores, lapply, unname), effects = as.list(effects), clustered = as.list(clustered),
  baseline = as.list(baseline), associations = as.list(associations), components = solutions,
  adequacy = list(kmo = psych::KMO(change)$MSA, bartlett_chisq = sphericity$chisq, bartlett_df = sphericity$df)
), "trial.json")
