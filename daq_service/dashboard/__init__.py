"""The operators' page: an ordinary MQTT subscriber."""
