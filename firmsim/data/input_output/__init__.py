"""World input-output tables: what each row and column is, and how it is booked."""
