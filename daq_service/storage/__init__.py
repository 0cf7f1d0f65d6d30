"""The recording and the outbox."""
