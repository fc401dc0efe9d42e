"""The closed loop over MQTT: the operator, and the households of the demo."""
