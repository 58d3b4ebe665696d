"""Inline code that several extension modules compile in."""
