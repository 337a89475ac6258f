"""The optimisation model. docs/model.md puts each equation beside its function."""
