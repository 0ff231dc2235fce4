# MinGEV by differential evolution: 500 generations of 30, as in Basellini et al. (2019).
# Reads a CSV of schedule, age, deaths, exposure; prints seconds and deviance for each schedule.
suppressMessages(library(DEoptim))
set.seed(1)
cells <- read.csv(commandArgs(trailingOnly = TRUE)[1])
for (schedule in split(cells, cells$schedule)) {
  age <- schedule$age
  deaths <- schedule$deaths
  exposure <- schedule$exposure
  loss <- function(p) {
    base <- 1 - p[3] * (age - p[1]) / p[2]
    if (any(base <= 0)) return(1e300)
    log_rate <- -log(p[2]) - (1 / p[3] + 1) * log(base)
    sum(exposure * exp(log_rate) - deaths * log_rate)
  }
  control <- DEoptim.control(NP = 30, itermax = 500, trace = FALSE)
  seconds <- system.time(best <- DEoptim(loss, c(40, 3, -0.5), c(110, 30, 0.5), control))[[3]]
  saturated <- sum(deaths - ifelse(deaths > 0, deaths * log(deaths / exposure), 0))
  cat(seconds, format(2 * (best$optim$bestval - saturated), digits = 12), "\n")
}
