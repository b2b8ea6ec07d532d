"""One reader for each format of file. Each imports its library only when such a file is met."""
