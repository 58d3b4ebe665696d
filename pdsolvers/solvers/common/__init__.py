"""What several methods share, each idea once."""
