"""What is calibrated: accounts, technology, tastes and each sector's market structure."""
