"""The linear problem: its losses, penalties, data layouts and certificate. It imports no solver."""
