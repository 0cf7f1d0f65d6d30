"""Results out and commands in: topics, the client, the publisher and the embedded broker."""
