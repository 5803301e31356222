"""The methods for American options under Black-Scholes, one a file."""
