"""Methods that split the paths of the general simulator."""
