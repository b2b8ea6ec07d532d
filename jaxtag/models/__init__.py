"""Tables and options to a `Problem`, and the predictions of each model."""
