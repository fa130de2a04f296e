"""The life of a scan inside the service: ingest, recording, imaging, previews and the store."""
