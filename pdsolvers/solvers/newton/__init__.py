"""The proximal augmented Lagrangian method with semismooth Newton steps."""
