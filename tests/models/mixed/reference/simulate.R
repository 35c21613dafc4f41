# Simulates the unbalanced trials in this folder. To renew everything, run here:
#   Rscript simulate.R && Rscript answers.R simulated_cases.csv . && Rscript names.R && Rscript tables.R
set.seed(20240611)
effect <- function(group, sd) rnorm(nlevels(factor(group)), 0, sd)[factor(group)]
save_as <- function(data, name) {
  numeric <- sapply(data, is.double)
  data[numeric] <- round(data[numeric], 3)
  write.csv(data, paste0(name, ".csv"), row.names = FALSE, quote = FALSE, na = "")
}

# Pupils in groups in schools, with three arms. Group labels are reused in every school.
groups <- data.frame(school = rep(1:15, sample(2:4, 15, TRUE)))
groups$group <- letters[ave(groups$school, groups$school, FUN = seq_along)]
pupils <- groups[rep(seq_len(nrow(groups)), sample(2:10, nrow(groups), TRUE)), ]
n <- nrow(pupils)
pupils <- within(pupils, {
  arm <- c("control", "mindfulness", "relaxation")[school %% 3 + 1]
  sex <- sample(c("boy", "girl"), n, TRUE, c(0.4, 0.6))
  year <- sample(7:9, n, TRUE)
  risk <- runif(n) < 0.3
  rater <- sample(paste0("r", 1:7), n, TRUE)
  age.years <- rnorm(n, 13, 1)
  pre <- rnorm(n, 20, 4) + effect(school, 1)
  w <- runif(n, 0.3, 3)
  post <- 5 + 0.6 * pre - 1.5 * (arm == "mindfulness") * (1 + (sex == "girl")) + 0.4 * age.years +
    effect(school, 1.3) + effect(paste(school, group), 1.2) + effect(rater, 1) + rnorm(n, 0, 2.5)
  noise <- rnorm(n)
  flat <- noise - 0.9 * ave(noise, school)
  excluded <- rbinom(n, 1, plogis(-1 + 0.7 * (arm == "control") + 0.1 * (pre - 20) + effect(school, 0.8) +
                                    effect(paste(school, group), 0.9) + effect(rater, 0.7)))
  even <- as.integer(seq_len(n) %% 3 == 0)
  sessions <- sample(4:10, n, TRUE)
  attended <- rbinom(n, sessions, plogis(0.6 + 0.4 * risk + effect(school, 0.6)))
  band <- ifelse(arm == "relaxation", sample(c("high", "low"), n, TRUE), sample(c("high", "low", "mid"), n, TRUE))
  post[sample(n, 12)] <- NA
  pre[sample(n, 5)] <- NA
  rm(noise)
})
save_as(pupils, "pupils")

# Up to four visits for each person, in groups in schools.
people <- data.frame(school = rep(1:10, sample(6:13, 10, TRUE)))
people$person <- seq_len(nrow(people))
people$group <- sample(c("a", "b", "c"), nrow(people), TRUE)
visits <- merge(people, data.frame(time = 0:3))
visits <- visits[runif(nrow(visits)) > 0.07 * visits$time, ]
visits <- within(visits, {
  arm <- c("control", "treated")[school %% 2 + 1]
  level <- effect(person, 1.5)
  y <- 10 + time * (0.2 - 0.5 * (arm == "treated") + effect(person, 0.5) - 0.15 * level + effect(school, 0.3)) +
    level + effect(school, 1.2) + effect(paste(school, group), 1) + rnorm(length(time))
  tied <- level * (1 + 0.5 * time) + rnorm(length(time), 0, 2)
  rm(level)
})
save_as(visits, "visits")

# Prompts before and after treatment, with each person's own reaction to a stressor.
prompts <- data.frame(id = rep(1:36, sample(6:22, 36, TRUE)))
n <- nrow(prompts)
prompts <- within(prompts, {
  arm <- c("control", "treated")[id %% 2 + 1]
  wave <- sample(c("first", "second"), n, TRUE)
  stressor <- rbinom(n, 1, 0.35)
  sleep <- rnorm(n)
  level <- effect(id, 0.5)
  affect <- 2 + level + stressor * (0.6 + 0.3 * level + effect(id, 0.4) - 0.3 * (arm == "treated" & wave == "second")) +
    sleep * effect(id, 0.25) + rnorm(n, 0, 0.5)
  rm(level)
})
save_as(prompts, "prompts")
