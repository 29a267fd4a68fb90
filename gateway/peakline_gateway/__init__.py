"""The gateway. `peakline_gateway.messages` is public; modules with an underscore are not."""
