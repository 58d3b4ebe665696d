"""The layouts of the data, behind one interface."""
