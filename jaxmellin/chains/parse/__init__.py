"""The first stage of a chain: from any vendor's table to one list of quotes."""
