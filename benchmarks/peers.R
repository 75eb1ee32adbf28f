# Rscript peers.R FOLDER: fits train.csv with mgcv, splits people.csv with Epi, and writes the results there.
suppressMessages({library(mgcv); library(Epi)})
setwd(commandArgs(TRUE)[1])
seconds <- function(code) system.time(code)[["elapsed"]]

train <- read.csv("train.csv")
surface <- events ~ te(age, period, k = c(15, 10)) + offset(log(exposure))
times <- c(
  gam = seconds(by_gam <- gam(surface, poisson, train, method = "REML")),
  bam = min(replicate(3, seconds(by_bam <<- bam(surface, poisson, train, discrete = TRUE))))
)
write.csv(data.frame(gam = fitted(by_gam), bam = fitted(by_bam)), "fitted.csv", row.names = FALSE)

people <- read.csv("people.csv")
times["splitLexis"] <- seconds({
  lines <- Lexis(
    entry = list(period = diagnosis, age = 0), exit = list(period = exit), exit.status = dead,
    data = people, notes = FALSE, tol = 0
  )
  lines <- splitLexis(splitLexis(lines, 0:42, "age"), 1973:2015, "period")
  cell <- timeBand(lines, "age", "left") * 42 + timeBand(lines, "period", "left") - 1973
  cells <- rowsum(cbind(events = lines$lex.Xst, exposure = lines$lex.dur), cell)
})
write.csv(cells, "cells.csv")
write.csv(t(times), "times.csv", row.names = FALSE)
