"""Jobs: their records in object storage, and the runner that carries them out."""
