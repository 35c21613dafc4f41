# The graded slope in lme4 and nlme, and observed groups in nlme, all by maximum likelihood.
d <- read.csv(commandArgs(TRUE)[1])
d$usual <- ave(d$stress, d$id, d$wave)
d$centred <- d$stress - d$usual
d$w <- factor(d$wave)
tight <- nlme::lmeControl(maxIter = 500, msMaxIter = 500, msTol = 1e-12, niterEM = 200)
answer <- function(fit) c(as.list(nlme::fixef(fit)), loglik = as.numeric(logLik(fit)))
fits <- list(
  one_wave = lme4::lmer(score ~ centred * arm + usual + (centred | id), subset(d, wave == 1), REML = FALSE,
    control = lme4::lmerControl(optimizer = "bobyqa")),
  two_waves = nlme::lme(score ~ 0 + w + w:centred + w:usual + w:arm + w:centred:arm, d,
    random = ~ 0 + w + w:centred | id, weights = nlme::varIdent(form = ~ 1 | w), method = "ML", control = tight),
  groups = nlme::lme(score ~ w * arm, d, random = ~ 0 + w | id, weights = nlme::varIdent(form = ~ 1 | w),
    method = "ML", control = tight)
)
cat(jsonlite::toJSON(lapply(fits, answer), auto_unbox = TRUE, digits = NA))
