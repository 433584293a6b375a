"""What all Eaton-Kortum and BEJK goods share, and those that have a `distribution`."""
