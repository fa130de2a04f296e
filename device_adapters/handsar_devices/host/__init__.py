"""What the computer itself provides: its clock, text in any encoding, safe writes, and where Windows differs."""
