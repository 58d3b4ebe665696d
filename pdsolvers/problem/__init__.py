"""Losses, penalties, data layouts and the certificate. Private, and knows no solver."""
