"""TI mmWave radars, read through a DCA1000 capture card."""
