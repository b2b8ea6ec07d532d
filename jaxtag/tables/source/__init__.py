"""Files and frames to cells of text and numbers, with the place of each."""
