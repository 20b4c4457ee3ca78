# Writes contrasts_reference.json: a simulated two-by-two experiment, and limma's contrasts in it.
# Run it in this folder, with Rscript.
library(limma)
set.seed(1)
y <- factor(rep(c("KO+", "KO-", "WT+", "WT-"), 3), c("KO+", "KO-", "WT+", "WT-"))
block <- factor(rep(1:3, each = 4))
age <- round(runif(12, 20, 60))
x <- matrix(rnorm(60 * 12, 8, rep(1 / sqrt(rchisq(60, 5) / 5), 12)), 60)
x[1:10, y == "KO+"] <- x[1:10, y == "KO+"] + 4
x <- round(x + rnorm(60 * 3)[outer(1:60, 60 * (as.integer(block) - 1), "+")], 4)
weights <- cbind(
  interaction = c(1, -1, -1, 1), pair = c(1, -1, 0, 0), against_rest = c(3, -1, -1, -1)
)

tested <- function(design, samples = 1:12) {
  padded <- rbind(weights, matrix(0, ncol(design) - 4, ncol(weights)))
  fit <- contrasts.fit(lmFit(x[, samples], design[samples, ]), padded)
  lapply(setNames(nm = colnames(weights)), function(name) {
    table <- topTable(eBayes(fit), name, Inf, confint = TRUE, sort.by = "none")
    list(
      p = table$P.Value, effect = table$logFC, ci_low = table$CI.L, ci_high = table$CI.R,
      treat_p = unname(treat(fit, lfc = 1)$p.value[, name])
    )
  })
}
jsonlite::write_json(list(
  X = t(x), y = y, block = block, age = age,
  plain = tested(model.matrix(~ 0 + y)),
  covariate = tested(model.matrix(~ 0 + y + age)),
  blocks = tested(model.matrix(~ 0 + y + block)),
  lone_samples = tested(model.matrix(~ 0 + y), c(1:4, 7, 8, 11, 12))
), "contrasts_reference.json", digits = 10)
