"""The local page of `ocp app`."""
