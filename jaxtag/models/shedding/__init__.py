"""Tag shedding from double-tagging experiments: the model, its fit, and the analyses built on them."""
