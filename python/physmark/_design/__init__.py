"""The optimal watermark for a known plant, and the thresholds of its test."""
