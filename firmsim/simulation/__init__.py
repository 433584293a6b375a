"""Drawing firms, adding them up, and testing the sums against theory."""
