"""Multi-state models: histories of moves between states, and the chance of being in each."""
