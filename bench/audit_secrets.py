"""How often an audit takes a controller's output for a secret, and a secret for feedback.

Usage: python -m bench.audit_secrets [LOGS] [FIRST_SEED]
"""

import sys
from functools import partial

import physmark
from bench.markdown_tables import table
from testbed.secrets_and_feedback import controller_log, lqg_log, random_levels_log

# The audit's constants were set on the seeds below this one.
FIRST_SEED = 2000
DEFAULT_LOGS = 100
KINDS = {
    "A controller's output": controller_log,
    "The same, logged a row late": partial(controller_log, early=-1),
    "The same, logged a row early": partial(controller_log, early=1),
    "An LQG controller's, logged a row early": partial(lqg_log, early=1),
    **{
        f"{share:.0%} watermark, and simulated readings": partial(
            controller_log, watermark_share=share, forged=True
        )
        for share in (0.1, 0.3, 0.6, 0.9)
    },
    "90% watermark, and live readings": partial(controller_log, watermark_share=0.9),
    "Random levels, through a lag": random_levels_log,
    "Through a resonance": partial(random_levels_log, plant="resonance"),
    "Through a lag, but seen in the same row": partial(random_levels_log, delay=0),
    "Through a plant with no lag": partial(random_levels_log, plant="no lag"),
}


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else DEFAULT_LOGS
    first = int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED
    rows = []
    for kind, make in KINDS.items():
        logs = map(make, range(first, first + count))
        reports = [physmark.audit(watermark=u, outputs=y) for u, y in logs]
        follows = sum("follows the readings" in report.reason for report in reports)
        rows.append([kind, count, follows, sum(report.verdict == "verified" for report in reports)])
    print(table(["Excitation", "Logs", "Said to follow the readings", "`verified`"], rows))


if __name__ == "__main__":
    main()
