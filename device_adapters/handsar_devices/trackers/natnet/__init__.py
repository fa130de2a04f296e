"""OptiTrack Motive, over NatNet 3.x and 4.x."""
