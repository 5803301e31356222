"""Special functions, quadrature, roots and batching. Nothing here knows finance."""
