"""What a user writes: a model, its observations and prior, and job files."""
