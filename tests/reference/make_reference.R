# Writes reference.json: simulated data, and what R makes of it.
# Run in this folder: Rscript make_reference.R
suppressMessages({
  library(jsonlite); library(limma); library(multtest); library(mutoss)
  library(qvalue); library(survival)
})
set.seed(1)

# Procedures, on p-values with ties and very small values.
p <- signif(c(rbeta(60, 0.15, 4), runif(140)), 3)
adjusted <- sapply(
  c(bh = "BH", by = "BY", holm = "holm", hochberg = "hochberg", bonferroni = "bonferroni",
    hommel = "hommel"),
  function(method) list(all = p.adjust(p, method), of_500 = p.adjust(p, method, n = 500)),
  simplify = FALSE
)
sidak <- mt.rawp2adjp(p, c("SidakSS", "SidakSD"))
sidak <- sidak$adjp[order(sidak$index), ]
procedures <- list(
  p = p, adjusted = adjusted, sidak = sidak[, 2], holm_sidak = sidak[, 3],
  qvalue = qvalue(p)$qvalues, pi0_smoother = pi0est(p)$pi0,
  pi0_bootstrap = pi0est(p, pi0.method = "bootstrap")$pi0,
  pi0_storey = storey_pi0_est(p, 0.5)$pi0, pi0_lowest_slope = ABH_pi0_est(p)$pi0
)

# Tests, on features with unequal means and variances, ties, and gaps in the last five.
n <- 30; m <- 40
two <- rep(0:1, c(18, 12)); three <- sample(rep(0:2, c(14, 9, 7)))
age <- round(rnorm(n, 50, 10)); batch <- sample(letters[1:3], n, TRUE)
level <- runif(m, 2, 10)
X <- sapply(1:m, function(j) level[j] + rnorm(n, sd = sqrt(8 / rchisq(1, 4) / level[j])))
X[, 1:8] <- X[, 1:8] + two + (three == 1) + (batch == "b") + age / 20
X <- round(X, 1)
for (j in 36:40) X[sample(n, 4), j] <- NA
y <- round(X[, 1] + rnorm(n), 1)
time <- ceiling(rexp(n, exp(X[, 2] - mean(X[, 2])) / 4)); event <- runif(n) < 0.75
pair <- rep(1:15, 2); after <- rep(0:1, each = 15)

each <- function(test) apply(X, 2, test)
last_term <- function(formula) { table <- anova(lm(formula)); table[nrow(table) - 1, "Pr(>F)"] }
moderated <- function(formula, coef, trend = FALSE) {
  fit <- eBayes(lmFit(t(X), model.matrix(formula)), trend = trend)
  p <- topTable(fit, coef, number = Inf, sort.by = "none")$P.Value
  # limma's F is approximate for a feature with gaps. There, use lm's with limma's variance.
  if (length(coef) > 1) for (j in which(colSums(is.na(X)) > 0)) {
    f <- anova(lm(update(formula, X[, j] ~ .), list(j = j)))[1, "Mean Sq"] / fit$s2.post[j]
    p[j] <- pf(f, length(coef), fit$df.total[j], lower.tail = FALSE)
  }
  p
}
cox <- function(x) summary(coxph(Surv(time, event) ~ x, ties = "exact", iter.max = 0))$sctest[3]
pvalues <- list(
  anova_two = each(function(x) t.test(x ~ two, var.equal = TRUE)$p.value),
  anova_greater = each(function(x) t.test(x[two == 1], x[two == 0], "greater", var.equal = TRUE)$p.value),
  anova_three = each(function(x) last_term(x ~ factor(three))),
  anova_adjusted = each(function(x) last_term(x ~ age + batch + factor(three))),
  anova_paired = each(function(x) t.test(x[after == 1], x[after == 0], paired = TRUE)$p.value),
  pearson = each(function(x) cor.test(x, y)$p.value),
  pearson_less = each(function(x) cor.test(x, y, alternative = "less")$p.value),
  pearson_adjusted = each(function(x) last_term(x ~ age + batch + y)),
  welch_two = each(function(x) t.test(x ~ two)$p.value),
  welch_three = each(function(x) oneway.test(x ~ factor(three))$p.value),
  kruskal_two = each(function(x) wilcox.test(x ~ two, exact = FALSE, correct = FALSE)$p.value),
  kruskal_three = each(function(x) kruskal.test(x, three)$p.value),
  spearman = each(function(x) cor.test(x, y, method = "spearman", exact = FALSE)$p.value),
  moderated_two = moderated(~two, 2),
  moderated_three = moderated(~factor(three), 2:3),
  moderated_batch = moderated(~two + batch, 2),
  moderated_continuous = moderated(~y, 2),
  moderated_trend = moderated(~two, 2, trend = TRUE),
  logrank = each(cox)
)

tables <- list(
  rbind(c(8, 1), c(2, 9)), rbind(c(5, 0, 1), c(1, 4, 2), c(0, 2, 6)),
  rbind(c(30, 2), c(11, 4), c(2, 3), c(1, 0)), rbind(c(120, 100, 90), c(95, 115, 110))
)
contingency <- lapply(tables, function(counts) list(
  counts = counts, fisher = fisher.test(counts, workspace = 1e7)$p.value,
  chisq = suppressWarnings(chisq.test(counts, correct = FALSE)$p.value)
))

writeLines(toJSON(list(
  procedures = procedures, contingency = contingency, pvalues = pvalues,
  data = list(X = X, two = two, three = three, y = y, age = age, batch = batch, pair = pair,
              after = after, time = time, event = event)
), digits = NA, auto_unbox = TRUE, na = "null"), "reference.json")
