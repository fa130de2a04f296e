"""What the antennas' places and the band allow, whatever the echoes: sampling, range, resolution and coverage."""
