# The names of R's design columns on pupils.csv, for each formula in names.csv.
pupils <- read.csv("pupils.csv", stringsAsFactors = TRUE)
formulas <- read.csv("names.csv")$formula
columns <- sapply(formulas, function(f) paste(colnames(model.matrix(as.formula(paste("~", f)), pupils)), collapse = ";"))
write.csv(data.frame(formula = formulas, columns = columns), "names.csv", row.names = FALSE)
