# R's tests for the descriptive tables, on pupils.csv.
pupils <- read.csv("pupils.csv", stringsAsFactors = TRUE)
row <- function(name, test) data.frame(name = name, statistic = unname(test$statistic), df = unname(test$parameter[1]), p = test$p.value)
changes <- lapply(split(pupils, pupils$arm), function(d) t.test(d$post, d$pre, paired = TRUE))
tests <- rbind(
  row("pre by arm", oneway.test(pre ~ arm, pupils, var.equal = TRUE)),
  row("pre by sex", t.test(pre ~ relevel(sex, "girl"), pupils, var.equal = TRUE)),
  row("year by arm", chisq.test(pupils$year, pupils$arm)),
  row("risk by sex", chisq.test(pupils$risk, pupils$sex, correct = FALSE)),
  do.call(rbind, Map(row, paste("change in", names(changes)), changes))
)
tests$ci_low <- c(rep(NA, 4), sapply(changes, function(test) test$conf.int[1]))
write.csv(tests, "tables.csv", row.names = FALSE)
