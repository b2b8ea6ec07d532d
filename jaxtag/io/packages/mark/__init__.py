"""MARK, and the variant of its histories that RMark reads."""
