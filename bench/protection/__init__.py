"""What the guard catches, how soon, and how often it is wrong."""
