"""The bridge between the bus and a simulator's socket or Modbus equipment."""
