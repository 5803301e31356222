"""The layouts of exchanges' own downloads, one a file."""
