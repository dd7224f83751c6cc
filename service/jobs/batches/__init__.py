"""Batches: many scenes that are filtered alike, each by a job of its own."""
