"""Other algorithms, kept to compare with. They promise no error, and cannot stream."""
