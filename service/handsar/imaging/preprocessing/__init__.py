"""What is done to samples before they are imaged. No step waits for rows that have not come."""
