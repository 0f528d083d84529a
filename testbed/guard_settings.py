"""The settings of a guard in the protection tables, where a row states no others."""

# A short period lets short runs show false alarms. No sensor is required, so that "watching" is
# said of the joint test. A table of its own counts the sensors that are covered.
TABLE_SETTINGS = {"hold": 1, "false_alarm_period": 1e6, "required": ()}
