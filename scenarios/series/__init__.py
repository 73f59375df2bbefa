"""Time series, from a file as it was downloaded to values on the run's clock."""
