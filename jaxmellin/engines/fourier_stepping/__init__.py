"""Early exercise and cash dividends under any model, by stepping back in transform space.

With independent increments, a step back in time multiplies the value's Mellin transform by the
model's moment function over that step. So a step is an FFT, a product, an inverse FFT and the
exercise, with the operator splitting of Ikonen and Toivanen (2004). A Heston variance adds a
tridiagonal system at each frequency. Only the premium over the European price is stepped. See
"Early exercise under other models" in docs/mathematics.md.
"""
