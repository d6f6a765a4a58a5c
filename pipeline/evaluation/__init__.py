"""The paper's sweeps: their systems, their scores and the rows of their tables."""
