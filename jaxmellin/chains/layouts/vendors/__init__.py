"""The layouts of data vendors' and brokers' downloads, one a file."""
