"""Writing a user's table back, with our results beside it."""
