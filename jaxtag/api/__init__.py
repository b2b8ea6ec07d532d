"""The public classes and functions, which document, delegate and wrap."""
