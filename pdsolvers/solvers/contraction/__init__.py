"""Graph models, solved on sets of fused features that minimum cuts divide."""
