"""Maximising a likelihood: grids, sweeps, the nuisance fit and the polish."""
