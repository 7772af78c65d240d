"""From stages to figures, in NumPy and SciPy alone. Every command takes its figures from here."""
