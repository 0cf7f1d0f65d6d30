"""Accusonic acoustic flow meters, over Modbus and over their tagged serial stream."""
