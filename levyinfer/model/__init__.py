"""What a user describes: state, driver, observation, prior, data and job file."""
