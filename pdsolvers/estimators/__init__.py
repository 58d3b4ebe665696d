"""scikit-learn's side: validate, build a problem, call the driver, store the results."""
