"""scikit-learn estimators for structured sparsity and metric learning."""
