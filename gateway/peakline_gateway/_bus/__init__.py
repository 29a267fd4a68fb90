"""The Modbus side: frames, a board's registers, and their meaning."""
