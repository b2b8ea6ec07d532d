"""The fish-by-fish simulator, which shares no arithmetic with the solvers."""
