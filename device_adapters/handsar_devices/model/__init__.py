"""The data that every part shares, checked once on the way in: scans, regions, walls, calibrations and units."""
