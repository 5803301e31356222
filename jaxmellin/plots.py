"""The plots of a calibration's report. Each takes `(chain, calibration)` and gives a `Figure`."""

from jaxmellin.reports.fit_plots import residuals, term_structure
from jaxmellin.reports.smiles import smiles

__all__ = ["residuals", "smiles", "term_structure"]
