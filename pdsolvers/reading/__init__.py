"""What comes after a fit: unshrunk effects, stable selections, and a table of what was found."""
