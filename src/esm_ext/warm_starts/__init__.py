"""What one solve leaves for the next: in memory or in a file, for the barrier or for simplex."""
