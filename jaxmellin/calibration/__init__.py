"""Fit a model to implied vols, by weighted least squares.

The plain `loss` is Σ w (σ_model - σ_quote)², over the quotes' vols σ and weights w. `constraints`
maps free coordinates onto the allowed parameters, `search` minimises from several `starts`, and
`early` repeats the fit for quotes that can be exercised early. The optimum is differentiated
implicitly. `wings` keeps the errors of far quotes true, and `doubts` words the warnings.
"""
