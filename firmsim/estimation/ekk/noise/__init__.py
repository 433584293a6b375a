"""What chance alone does to the moments of finitely many firms."""
