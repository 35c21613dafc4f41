# What R makes of the steps of an analysis plan, on the simulated trials of tests/models/mixed/reference.
# Usage: Rscript make.R DATA_FOLDER OUTPUT_FOLDER
suppressMessages({library(lmerTest); library(emmeans); library(mice); library(estimatr)})
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
folders <- commandArgs(TRUE)
pupils <- read.csv(file.path(folders[1], "pupils.csv"))
visits <- read.csv(file.path(folders[1], "visits.csv"))
kept <- list()
keep <- function(case, ...) {
  columns <- list(...)
  kept[[case]] <<- do.call(rbind, Map(function(column, value) data.frame(case, column, value = as.numeric(value)),
                                      names(columns), columns))
}
keep_means <- function(case, grid, ...) {
  found <- summary(grid, infer = TRUE, ...)
  estimate <- attr(found, "estName")
  limits <- attr(found, "clNames")
  keep(case, estimate = found[[estimate]], se = found$SE, ci_low = found[[limits[1]]], ci_high = found[[limits[2]]])
  if (estimate == "estimate") keep(paste(case, "p"), p = found$p.value)
}
keep_fit <- function(case, fit) keep(case, estimate = fixef(fit), se = sqrt(diag(vcov(fit))))
keep_anova <- function(case, found) {
  keep(case, aic = found$AIC, bic = found$BIC, loglik = found$logLik, chisq = found$Chisq, df = found$Df, p = found[[8]])
}

# Formulas
gappy <- transform(visits, y = ifelse(time > 1 & person %% 3 > 0, NA, y), date = as.Date("2024-03-04") + 7 * time)
keep_fit("scale and poly", lmer(y ~ arm * scale(time) + poly(tied, 2) + (1 | person), gappy))
keep_fit("constants", lmer(y ~ scale(tied, scale = F) + sin(2 * pi * time / 5) + (1 | person), gappy))
dated <- suppressWarnings(lmer(y ~ arm + date + (1 | person), gappy))
keep_fit("date", dated)

# Linear models
small <- lmer(y ~ time + (1 | person), visits)
large <- lmer(y ~ arm * time + (time | person), visits)
keep_anova("compare", suppressMessages(anova(small, lmer(y ~ time + (time | person), visits), large)))
new <- data.frame(person = c(1, 2, 9999), arm = c("treated", "control", "treated"), time = c(0.5, 7, 1))
keep("predict", own = predict(large, new, allow.new.levels = TRUE), fixed = predict(large, new, re.form = NA))
slopes <- model.matrix(~time, getData(large)[rownames(model.frame(large)), ])
parts <- c(var(predict(large, re.form = NA)), mean(rowSums(slopes %*% VarCorr(large)$person * slopes)), sigma(large)^2)
keep("r squared", share = cumsum(parts)[1:2] / sum(parts))

three <- lmer(post ~ pre + arm * sex + band * risk + (1 | school), pupils)
keep_means("proportional", emmeans(three, "arm", weights = "proportional"))
keep_means("proportional by", emmeans(three, "band", by = "sex", weights = "proportional"))
keep_means("proportional at", emmeans(three, "arm", weights = "proportional", at = list(band = c("low", "mid"))))
keep_means("overall", emmeans(three, ~1))
keep_means("overall proportional", emmeans(three, ~1, weights = "proportional"))
keep_means("proportional 0/1", emmeans(lmer(post ~ arm * excluded + (1 | school), pupils), "arm", weights = "proportional"))
crossed <- lmer(post ~ arm * band * sex + (1 | school), pupils)
keep_means("interaction", contrast(emmeans(crossed, c("arm", "band"), by = "sex"), interaction = "pairwise"), adjust = "bonferroni")
changes <- contrast(emmeans(crossed, c("arm", "sex")), "pairwise", by = "arm")
keep_means("interaction tukey", pairs(changes, by = NULL))

# Partial nesting: only the pupils outside the first arm have a leader.
led <- transform(pupils, treated = as.numeric(arm != sort(unique(arm))[1]))
led$leader <- ifelse(led$treated == 1, paste(led$school, led$group), "none")
variances <- function(fit) as.data.frame(VarCorr(fit))$vcov
nested <- lmer(post ~ arm + (1 | school) + (0 + treated | leader), led)
v <- variances(nested)
keep_fit("partial nesting", nested)
keep("partial icc", led = cumsum(v)[1:2] / sum(v), control = v[2] / sum(v[2:3]))
share <- mean(model.frame(nested)$treated)
keep("partial sd", sd = sqrt(sum(variances(update(nested, . ~ . - arm)) * c(share, 1, 1))))
keep("visit sd", sd = sqrt(sum(variances(lmer(y ~ factor(time) + (1 | person), visits)))))

# Logistic models
odds <- glmer(excluded ~ pre + arm * sex + (1 | school), pupils, binomial, control = glmerControl("bobyqa"))
joint <- as.data.frame(joint_tests(emmeans(odds, c("arm", "sex"))))
covariance <- as.matrix(vcov(odds))
both <- grep(":", names(fixef(odds)))
keep("logistic anova", chisq = joint$F.ratio * joint$df1, df = joint$df1)
keep("logistic interaction", chisq = fixef(odds)[both] %*% solve(covariance[both, both], fixef(odds)[both]))
keep_means("logistic means", emmeans(odds, "arm", by = "sex"))
keep("logistic probabilities", probability = summary(emmeans(odds, "arm", by = "sex"), type = "response")$prob)
keep_means("logistic contrasts", pairs(emmeans(odds, "arm")))
keep_anova("logistic compare", anova(update(odds, . ~ . - arm:sex), odds))
keep("logistic predict", own = predict(odds, head(na.omit(pupils), 4), type = "response"))
sds <- c(sqrt(variances(odds)), suppressWarnings(suppressMessages(confint(odds, "theta_"))))
keep("logistic icc", icc = sds^2 / (sds^2 + pi^2 / 3))

# After imputation
used <- transform(pupils[c("school", "arm", "sex", "pre", "post")], arm = factor(arm), sex = factor(sex))
used$post[seq_len(nrow(used)) %% 4 == 0] <- NA
used$pre[is.na(used$pre)] <- 15
imputed <- mice(used, m = 6, seed = 1, printFlag = FALSE)
keep("imputed", post = unlist(imputed$imp$post))
wide <- with(imputed, lm(post ~ pre + arm + sex))
keep_d1 <- function(case, ...) with(as.data.frame(D1(...)$result), keep(case, F = F.value, num_df = df1, den_df = df2, p = `P(>F)`, riv = RIV))
keep_d1("d1", wide, with(imputed, lm(post ~ pre + sex)))
keep_d1("d1 small", wide, with(imputed, lm(post ~ pre)), dfcom = 14)
keep_d1("d1 large", wide, with(imputed, lm(post ~ pre)), dfcom = 1e12)
differences <- lapply(wide$analyses, function(fit) summary(pairs(emmeans(fit, "arm"))))
pooled <- sapply(1:3, function(row) unlist(pool.scalar(
  sapply(differences, function(d) d$estimate[row]), sapply(differences, function(d) d$SE[row]^2),
  n = nrow(used), k = length(coef(wide$analyses[[1]])))[c("qbar", "t", "df")]))
se <- sqrt(pooled["t", ])
keep("pooled tukey", estimate = pooled["qbar", ], se = se, df = pooled["df", ],
     p = ptukey(abs(pooled["qbar", ]) / se * sqrt(2), 3, pooled["df", ], lower.tail = FALSE),
     ci_high = pooled["qbar", ] + se * qtukey(0.95, 3, pooled["df", ]) / sqrt(2))

# One pair of arms, with the median as the threshold
arms <- sort(unique(pupils$arm))
pair <- transform(subset(pupils, arm %in% arms[c(1, 3)]), assigned = as.numeric(arm == arms[3]))
pair$treated <- as.numeric(pair$assigned == 1 & pair$attended >= median(pair$attended[pair$assigned == 1]))
complier <- tidy(iv_robust(post ~ treated + pre | assigned + pre, pair, clusters = school))[2, ]
keep("complier", estimate = complier$estimate, se = complier$std.error, df = complier$df)

# Tables
two <- subset(pupils, arm != arms[1])
keep("quartiles", value = sapply(c(split(pupils$attended, pupils$arm), list(pupils$attended)), quantile, 1:3 / 4))
with(kruskal.test(attended ~ arm, pupils), keep("kruskal", statistic = statistic, p = p.value))
with(wilcox.test(attended ~ arm, two, exact = FALSE), keep("wilcoxon", statistic = statistic, p = p.value))
keep("each category", p = sapply(sort(unique(pupils$band)), function(level) chisq.test(pupils$band == level, pupils$arm, correct = FALSE)$p.value))
keep("by visit", mean = tapply(visits$y, visits[c("arm", "time")], mean, na.rm = TRUE), sd = tapply(visits$y, visits[c("arm", "time")], sd, na.rm = TRUE))
p <- sapply(c("post", "flat", "age.years"), function(y) coef(summary(suppressMessages(lmer(reformulate("arm + (1 | school)", y), pupils))))[2:3, 5])
keep("many outcomes", p = p, p_adjusted = cbind(t(apply(p[, 1:2], 1, p.adjust, "BH")), p[, 3]))

# Power with 8 and 20 clusters of 30
shift <- 0.35 / sqrt((1 + 29 * 0.05) / 30 * (1 / 8 + 1 / 20))
keep("unequal power", power = pt(qt(0.975, 26), 26, shift, lower.tail = FALSE) + pt(-qt(0.975, 26), 26, shift))

write.csv(do.call(rbind, kept), file.path(folders[2], "answers.csv"), row.names = FALSE)
