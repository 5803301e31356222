"""Option chains as vendors deliver them."""
