"""Files that describe a market: curves, dividends and saved fits."""
