"""What the computer itself provides: its clock, text in any encoding, and writes that survive a crash."""
