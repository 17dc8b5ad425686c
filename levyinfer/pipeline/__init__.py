"""Plans a run, submits its tasks and follows them."""
