"""The tag files of the assessment packages, to and from tidy tables. Nothing here imports JAX."""
