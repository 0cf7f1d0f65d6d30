"""Results out, over MQTT."""
