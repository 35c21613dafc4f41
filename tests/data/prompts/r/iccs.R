# Writes simulated prompts, and each item's one-way ANOVA ICC per wave, into the current folder.
set.seed(11)
d <- do.call(rbind, lapply(1:12, function(p) do.call(rbind, lapply(1:2, function(wave) {
  n <- sample(1:9, 1)
  data.frame(id = paste0("p", p), wave, a = round(rnorm(n, rnorm(1, 2)), 2), b = sample(1:4, n, TRUE),
             c = 10000 + round(rnorm(n, rnorm(1, sd = 3)), 1))
}))))
d$a[sample(nrow(d), 15)] <- NA
write.csv(d, "icc_prompts.csv", row.names = FALSE)

iccs <- do.call(rbind, lapply(c("a", "b", "c"), function(item) do.call(rbind, lapply(1:2, function(wave) {
  rows <- d[d$wave == wave & !is.na(d[[item]]), ]
  squares <- anova(lm(rows[[item]] ~ rows$id))[["Mean Sq"]]
  n <- table(rows$id)
  n0 <- (sum(n) - sum(n^2) / sum(n)) / (length(n) - 1)
  data.frame(item, wave = c("pre", "post")[wave], n_people = length(n), n_prompts = sum(n),
             icc = (squares[1] - squares[2]) / (squares[1] + (n0 - 1) * squares[2]))
}))))
write.csv(iccs, "iccs.csv", row.names = FALSE)
