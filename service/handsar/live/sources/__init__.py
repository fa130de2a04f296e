"""Where sweeps come from: the adapters' socket and their streams, and files that are uploaded or replayed."""
