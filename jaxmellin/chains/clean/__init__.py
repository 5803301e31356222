"""The last stage of a chain: implied vols, and the choice of which quotes to fit."""
