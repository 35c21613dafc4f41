# Simulates a cluster trial and records what R makes of it. Usage: Rscript make.R FOLDER
suppressMessages({library(estimatr); library(lavaan); library(lme4); library(mice)})
setwd(commandArgs(TRUE)[1])
set.seed(11)
save <- function(table, name) write.csv(table, paste0(name, ".csv"), row.names = FALSE, na = "")

sizes <- c(1, 3, 22, 9, 14, 6, 11, 17, 4, 8, 12, 20, 7, 10)
school <- rep(seq_along(sizes), sizes)
n <- length(school)
shared <- function(sd) rnorm(length(sizes), 0, sd)[school]
d <- data.frame(school, arm = ifelse(school %% 2 == 0, "taught", "control"), site = sample(c("a", "b", "c"), n, TRUE))
taught <- as.numeric(d$arm == "taught")
keen <- rnorm(n) + shared(1)
d$sessions <- ifelse(taught == 1, pmin(pmax(round(5 + 2 * keen), 0), 10), ifelse(keen > 1.5, 6, NA))
d$pre <- round(rnorm(n) + shared(.4), 2)
d$mid <- round(.5 * d$pre + .6 * taught + rnorm(n), 2)
d$full <- round(.4 * d$pre - .5 * d$mid - .3 * taught + .3 * keen + shared(.4) + rnorm(n), 2)
d$post <- ifelse(runif(n) < plogis(-1.2 + .8 * d$pre + .5 * taught + shared(1.8)), NA, d$full)
d$late <- ifelse(runif(n) < .2, NA, round(.6 * d$full + rnorm(n), 2))
save(d, "trial")

dose <- ifelse(is.na(d$sessions), 0, d$sessions)
d$person <- as.numeric(dose >= 5)
d$cluster <- as.numeric(ave(d$sessions, school, FUN = function(x) if (all(is.na(x))) 0 else mean(x, na.rm = TRUE)) >= 5)
d$taught <- taught
chance <- fitted(glm(!is.na(post) ~ arm + pre + site, binomial, d, control = list(epsilon = 1e-12)))
d$weight <- ifelse(is.na(d$post), NA, 1 / chance)
d$weight <- d$weight / mean(d$weight, na.rm = TRUE)
save(d["weight"], "weights")

row <- function(fit, term, ...) {
  found <- tidy(fit)[tidy(fit)$term == term, ]
  data.frame(..., estimate = found$estimate, se = found$std.error, df = found$df, p = found$p.value,
             ci_low = found$conf.low, ci_high = found$conf.high)
}
rows <- list()
for (clustered in c(TRUE, FALSE)) for (per in c("person", if (clustered) "cluster")) {
  d$treated <- d[[per]]
  fit <- function(method, formula, ...) do.call(method, c(list(formula, d, ...), if (clustered) list(clusters = quote(school))))
  add <- function(analysis, model, term) rows[[length(rows) + 1]] <<- row(model, term, clustered, per, analysis)
  add("intention_to_treat", fit(lm_robust, post ~ taught + pre + site), "taught")
  add("complier", fit(iv_robust, post ~ treated + pre + site | taught + pre + site), "treated")
  add("as_treated", fit(lm_robust, post ~ treated + pre + site), "treated")
  if (per == "person") add("weighted", fit(lm_robust, post ~ taught + pre + site, weights = quote(weight)), "taught")
}
save(do.call(rbind, rows), "robust")

d$site_b <- as.numeric(d$site == "b"); d$site_c <- as.numeric(d$site == "c")
paths <- parameterEstimates(sem("mid ~ a * taught + pre + site_b + site_c
  full ~ direct * taught + b * mid + pre + site_b + site_c
  indirect := a * b
  total := direct + a * b", d))
save(with(paths[paths$label != "", ], data.frame(path = label, estimate = est, se)), "mediation")

columns <- c("pre", "mid", "post", "late")
moments <- lavInspect(lavCor(d[columns], missing = "ml", output = "fit"), "implied")
parts <- sapply(split(d[columns], apply(is.na(d[columns]), 1, paste, collapse = "")), function(part) {
  seen <- !is.na(unlist(part[1, ]))
  c(nrow(part) * mahalanobis(colMeans(part)[seen], moments$mean[seen], moments$cov[seen, seen]), sum(seen))
})
statistic <- sum(parts[1, ]); df <- sum(parts[2, ]) - length(columns)
save(data.frame(chi_square = statistic, df, p = pchisq(statistic, df, lower.tail = FALSE)), "little")

absent <- coef(summary(glmer(is.na(post) ~ arm + pre + (1 | school), d, binomial)))
save(data.frame(term = rownames(absent), estimate = absent[, 1], se = absent[, 2]), "missingness")

imputed <- mice(d[c("taught", "pre", "mid", "post")], m = 5, printFlag = FALSE)
save(setNames(imputed$imp$post, paste0("post", 1:5)), "imputed")
fits <- with(imputed, lm(post ~ taught + pre))
complete <- with(imputed, lm(mid ~ taught + pre))
pooled <- function(case, result) {
  tests <- summary(result, conf.int = TRUE)
  with(result$pooled, data.frame(case, term, estimate, se = tests$std.error, df, p = tests$p.value,
    ci_low = tests[["2.5 %"]], ci_high = tests[["97.5 %"]], within = ubar, between = b, fmi))
}
save(rbind(pooled("default", pool(fits)), pooled("small", pool(fits, dfcom = 12)),
           pooled("infinite", pool(fits, dfcom = Inf)), pooled("complete", pool(complete))), "pooled")
