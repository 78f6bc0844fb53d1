"""Single shooting: the costs and their gradients as functions of the releases alone."""
