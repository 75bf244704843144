"""Finding the value of one parameter at which a probability meets a target."""
