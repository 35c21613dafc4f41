# R's answers for a table of cases, as one long table: case, table, row, column, value.
#   Rscript answers.R CASES.csv FOLDER
# A case's data are FOLDER/NAME.csv; where there is no such file, R's own data set is written there first.
suppressMessages({library(lmerTest); library(emmeans)})
arguments <- commandArgs(trailingOnly = TRUE)
cases <- read.csv(arguments[1], colClasses = "character")
folder <- arguments[2]
emm_options(lmerTest.limit = 1e5, pbkrtest.limit = 1e5, msg.interaction = FALSE)

load_data <- function(name) {
  path <- file.path(folder, paste0(name, ".csv"))
  if (!file.exists(path)) {
    data(list = name, package = c("lme4", "mlmRev"))
    write.csv(get(name), path, row.names = FALSE)
  }
  read.csv(path, stringsAsFactors = TRUE, na.strings = c("NA", ""))
}

long <- function(table, rows, values) {
  values <- as.data.frame(values)
  if (!nrow(values)) return(NULL)
  data.frame(table = table, row = rows, column = rep(names(values), each = nrow(values)), value = unlist(values))
}

renamed <- function(values, ...) setNames(as.data.frame(values)[c(...)], names(c(...)))

random_part <- function(model) {
  parts <- as.data.frame(VarCorr(model))
  rows <- paste(sub("\\.[0-9]$", "", parts$grp), ifelse(is.na(parts$var1), "", parts$var1))
  pairs <- !is.na(parts$var2)
  effects <- as.data.frame(ranef(model))
  # The first groups of each term are enough to check, and keep the file small.
  effects <- effects[ave(seq_len(nrow(effects)), effects$grpvar, effects$term, FUN = seq_along) <= 3, ]
  rbind(
    long("fit", "model", list(loglik = logLik(model)[1], singular = isSingular(model), n = nobs(model))),
    long("variances", rows[!pairs], list(sd = parts$sdcor[!pairs])),
    long("correlations", paste(rows, parts$var2)[pairs], list(covariance = parts$vcov[pairs])),
    long("effects", with(effects, paste(grpvar, grp, term)), renamed(effects, estimate = "condval", sd = "condsd"))
  )
}

comparisons <- function(model, case, ddf) {
  by <- if (nzchar(case$by)) case$by
  means <- emmeans(model, case$factor, by = by, lmer.df = ddf, nesting = NULL)
  pairs <- summary(pairs(means), infer = TRUE)
  means <- summary(means)
  label <- function(table, columns) do.call(paste, unname(as.list(table[columns])))
  common <- c(se = "SE", df = "df", ci_low = "lower.CL", ci_high = "upper.CL")
  rbind(
    long(paste("means", ddf), label(means, c(case$factor, by)), renamed(means, estimate = "emmean", common)),
    long(paste("contrasts", ddf), label(pairs, c(by, "contrast")),
         renamed(pairs, estimate = "estimate", common, p = "p.value"))
  )
}

tests <- function(model, case, ddf) {
  method <- c(satterthwaite = "Satterthwaite", "kenward-roger" = "Kenward-Roger")[[ddf]]
  fixed <- coef(summary(model, ddf = method))
  terms <- anova(model, type = 3, ddf = method)
  rbind(
    long(paste("coefficients", ddf), rownames(fixed),
         renamed(fixed, estimate = "Estimate", se = "Std. Error", df = "df", p = "Pr(>|t|)")),
    if (nrow(terms)) long(paste("anova", ddf), rownames(terms),
                          renamed(terms, F = "F value", num_df = "NumDF", den_df = "DenDF", p = "Pr(>F)")),
    if (nzchar(case$factor)) comparisons(model, case, ddf)
  )
}

answer <- function(case) {
  call <- list(formula = as.formula(case$formula), data = load_data(case$data))
  if (nzchar(case$weights)) call$weights <- as.name(case$weights)
  if (case$method == "logistic") {
    model <- do.call(glmer, c(call, family = "binomial"))
    fixed <- coef(summary(model))
    tables <- long("coefficients", rownames(fixed),
                   renamed(fixed, estimate = "Estimate", se = "Std. Error", p = "Pr(>|z|)"))
  } else {
    model <- do.call(lmer, c(call, REML = case$method != "ml"))
    tables <- rbind(tests(model, case, "satterthwaite"),
                    if (case$method == "kenward-roger") tests(model, case, "kenward-roger"))
  }
  cbind(case = case$case, rbind(tables, random_part(model)))
}

answers <- do.call(rbind, lapply(seq_len(nrow(cases)), function(i) answer(cases[i, ])))
answers$value <- signif(answers$value, 9)
write.csv(answers, gzfile(file.path(folder, "answers.csv.gz")), row.names = FALSE)
