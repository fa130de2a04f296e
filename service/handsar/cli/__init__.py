"""The `handsar` command: one file for each subcommand, and what they share. Only here is anything printed."""
