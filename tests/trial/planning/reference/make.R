# Records R's power for t tests. Usage: Rscript make.R FOLDER
cases <- expand.grid(type = c("paired", "two.sample"), n = c(3, 30, 200), difference = c(.2, 1.5, 30),
                     alpha = c(.05, .001), sides = 1:2, stringsAsFactors = FALSE)
cases$power <- with(cases, mapply(function(type, n, difference, alpha, sides) {
  power.t.test(n, difference, 2, alpha, type = type, alternative = c("one.sided", "two.sided")[sides], strict = TRUE)$power
}, type, n, difference, alpha, sides))
write.csv(cases, file.path(commandArgs(TRUE)[1], "power.csv"), row.names = FALSE)
