# What lavaan and semTools say of wide data whose columns are y<item>_<wave>.
# As a script: Rscript cfa.R WIDE.csv ITEMS WAVES LOADINGS OUT.json
suppressMessages({library(lavaan); library(semTools); library(jsonlite)})

# The saturated model's EM is slow, so it is run to the end only where `tested` asks for chi-square.
fiml <- function(model, data, se = "standard", tested = FALSE) suppressWarnings(sem(
  model, data[rowSums(!is.na(data[grep("^y", names(data))])) > 0, ], missing = "fiml",
  estimator = if (tested) "MLR" else "ML", se = if (tested) "default" else se, test = if (tested) "default" else "none",
  baseline = tested, em.h1.tol = 1e-8, em.h1.iter.max = if (tested) 20000L else 20L,
  control = list(rel.tol = 1e-14, sing.tol = 1e-20), check.gradient = FALSE, optim.force.converged = TRUE
))

# Every constraint is a line of its own, named "kind item wave", so that each score test can be told.
model_lines <- function(items, waves, level, free_loadings = c(), free_intercepts = c()) {
  cells <- expand.grid(item = 1:items, wave = 1:waves)
  tag <- paste0(cells$item, "_", cells$wave)
  pairs <- merge(cells, cells, by = "item")
  pairs <- pairs[pairs$wave.x < pairs$wave.y, ]
  later <- cells[cells$wave > 1, ]
  tie <- function(kind, letter, exempt = c()) with(later[!later$item %in% exempt, ],
    setNames(sprintf("%s%d_1 == %s%d_%d", letter, item, letter, item, wave), paste(kind, item, wave)))
  tied_items <- setdiff(1:items, free_loadings)
  ones <- if (level == "unit") tied_items else tied_items[1]
  list(
    model = c(
      sprintf("f%d =~ NA*y%s + l%s*y%s", cells$wave, tag, tag, tag),
      sprintf("y%s ~ i%s*1", tag, tag), sprintf("y%s ~~ e%s*y%s", tag, tag, tag),
      with(pairs, sprintf("y%d_%d ~~ y%d_%d", item, wave.x, item, wave.y)),
      "f1 ~ 0*1", sprintf("f%d ~ %s*1", 2:waves, if (level == "metric") "0" else "NA")
    ),
    constraints = c(
      setNames(sprintf("l%d_1 == 1", ones), paste("one", ones, 1)), tie("loading", "l", free_loadings),
      if (level != "metric") tie("intercept", "i", c(free_loadings, free_intercepts)),
      if (level == "strict") tie("residual_variance", "e")
    )
  )
}

fit_level <- function(data, items, waves, level, ..., extra = c(), se = "standard", tested = FALSE) {
  lines <- model_lines(items, waves, level, ...)
  fiml(c(lines$model, extra, lines$constraints), data, se, tested)
}

INDICES <- c(
  n = "ntotal", loglik = "logl", aic = "aic", bic = "bic", df = "df", chisq = "chisq", p = "pvalue",
  cfi = "cfi", tli = "tli", rmsea = "rmsea", rmsea_low = "rmsea.ci.lower", rmsea_high = "rmsea.ci.upper",
  srmr = "srmr", scaling_factor = "chisq.scaling.factor", chisq_scaled = "chisq.scaled",
  p_scaled = "pvalue.scaled", cfi_scaled = "cfi.scaled", tli_scaled = "tli.scaled", rmsea_scaled = "rmsea.scaled"
)
indices <- function(fit) as.list(setNames(as.numeric(suppressWarnings(fitMeasures(fit))[INDICES]), names(INDICES)))

describe <- function(data, items, waves, level, ...) {
  fit <- fit_level(data, items, waves, level, ...)
  robust <- fit_level(data, items, waves, level, ..., tested = TRUE)
  table <- parameterEstimates(fit, standardized = TRUE)
  table$se_robust <- parameterEstimates(robust)$se
  list(
    parameters = table[table$op != "==", c("lhs", "op", "rhs", "est", "se", "se_robust", "std.all")],
    indices = indices(robust), admissible = suppressWarnings(lavInspect(fit, "post.check")),
    omega = unname(suppressWarnings(reliability(fit))["omega", 1:waves]),
    regression = unname(head(lavPredict(fit), 25)[, ]), bartlett = unname(head(lavPredict(fit, method = "Bartlett"), 25)[, ])
  )
}

# The models come from semTools' own generator, and so are independent of model_lines.
ladder <- function(data, items, waves) {
  names_of <- function(wave) paste0("y", 1:items, "_", wave)
  configural <- sapply(1:waves, function(wave) paste0("f", wave, " =~ ", paste(names_of(wave), collapse = " + ")))
  equalities <- list(configural = "", metric = "loadings", scalar = c("loadings", "intercepts"),
                     strict = c("loadings", "intercepts", "residuals"))
  fits <- lapply(equalities, function(equal) fiml(as.character(measEq.syntax(
    configural, longFacNames = list(f = paste0("f", 1:waves)), ID.fac = "ul", long.equal = equal, meanstructure = TRUE
  )), data, tested = TRUE))
  fits$unit <- fit_level(data, items, waves, "unit", tested = TRUE)
  against <- c(metric = "configural", scalar = "metric", strict = "scalar", unit = "scalar")
  lapply(setNames(nm = names(fits)), function(level) {
    row <- indices(fits[[level]])
    if (level == "configural") return(row)
    wider <- fits[[against[level]]]
    scaled <- suppressWarnings(lavTestLRT(wider, fits[[level]], method = "satorra.bentler.2001"))
    difference <- diff(scaled$Chisq)
    c(row, chisq_diff = difference, df_diff = diff(scaled$Df), p_diff = pchisq(difference, diff(scaled$Df), lower.tail = FALSE),
      chisq_diff_scaled = scaled[2, "Chisq diff"], p_diff_scaled = scaled[2, "Pr(>Chisq)"],
      delta_cfi = row$cfi - indices(wider)$cfi, delta_rmsea = row$rmsea - indices(wider)$rmsea)
  })
}

# The tests do not depend on the data's unit, but lavaan's pseudo-inverse fails on very small variances.
score_tests <- function(data, items, waves) lapply(setNames(nm = c("metric", "scalar", "strict", "unit")), function(level) {
  tests <- suppressWarnings(lavTestScore(fit_level(data / min(sapply(data, sd, na.rm = TRUE)), items, waves, level)))$uni
  as.list(setNames(tests$X2, names(model_lines(items, waves, level)$constraints)))
})

everything <- function(data, items, waves, loadings) c(
  describe(data, items, waves, if (loadings == "unit") "unit" else "scalar"),
  list(ladder = ladder(data, items, waves), score_tests = score_tests(data, items, waves))
)

save_json <- function(answers, path) write_json(answers, path, digits = I(9), auto_unbox = TRUE, na = "null", dataframe = "columns")

if (sys.nframe() == 0) {
  given <- commandArgs(TRUE)
  save_json(everything(read.csv(given[1]), as.integer(given[2]), as.integer(given[3]), given[4]), given[5])
}
