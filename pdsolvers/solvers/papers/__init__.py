"""The six methods of the five papers that the package is built on."""
