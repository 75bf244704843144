"""The methods of the papers that `auto` never picks. They run when they are asked for by name."""
