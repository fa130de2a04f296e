"""The command line. Commands import their heavy modules when they run, so that start-up stays quick."""
