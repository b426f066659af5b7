"""Yes/no outcomes: a multilevel logistic model of the survey, averaged over the census."""
