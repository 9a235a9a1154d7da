"""A number that the report still prints."""

RESAMPLES = 10_000
