"""Simulators' and Modbus formats, maps and sockets, for the bridge and the plant's stand-in alike."""
