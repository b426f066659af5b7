"""From a user's table and formula to the checked rows and arrays that a model takes."""
