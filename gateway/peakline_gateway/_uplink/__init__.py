"""The MQTT side: delivery and announcements."""
