"""Folders that keep the finished replicates of a run."""
