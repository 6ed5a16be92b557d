"""The one pipeline that runs an estimator over windows or folds, from request to labels."""
