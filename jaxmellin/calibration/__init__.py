"""Fitting a model to implied vols."""
