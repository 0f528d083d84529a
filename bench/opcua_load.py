"""Guard many loops of a simulated PLC: python -m bench.opcua_load [--write].

`physmark run` gets one core, and the PLC another, on loopback. Prints the table of docs/opcua.md,
and with --write puts it there. It takes half an hour, and needs a quiet machine. With
--replayed, some loops are attacked halfway through, so that their records are written under load.
"""

import argparse
import asyncio
import gc
import http.client
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from bench import ROOT
from bench.markdown_tables import table, write_tables
from physmark._run.certificates import make_certificate
from physmark._run.simulated_plc import SimulatedPlc, Tank
from testbed.opcua_plc import command, until, write_settings

PAGE = ROOT / "docs" / "opcua.md"
SCRAPE_INTERVAL = 15.0  # seconds, as is usual for Prometheus


def fetch(port: int) -> str:
    client = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    client.request("GET", "/metrics")
    with client.getresponse() as response:
        return response.read().decode()


def totals(page: str) -> Counter[str]:
    """Sum each metric over the loops."""
    sums: Counter[str] = Counter()
    for family in text_string_to_metric_families(page):
        for sample in family.samples:
            sums[sample.name] += sample.value
            sums["watching"] += sample.name == "physmark_loop_status" and sample.value == 1
    return sums


async def measure(
    folder: Path, n_loops: int, period: float, seconds: float, n_replayed: int
) -> str:
    for party in ("guard", "plc"):
        make_certificate(folder, party)
    cores = psutil.Process().cpu_affinity()
    tanks = [Tank(f"tank{number}", period) for number in range(n_loops)]
    async with SimulatedPlc(folder, tanks) as plc:
        gc.freeze()  # a real PLC does not stop to collect garbage
        path = write_settings(folder, plc.settings() + "[metrics]\nport = 0\n")
        async with command(path) as process:
            psutil.Process(process.pid).cpu_affinity(cores[-1:])
            psutil.Process().cpu_affinity(cores[:1])
            await until(lambda: process.events.named("connected"))
            port = process.events.named("started")[0]["metrics_port"]
            # The pages are parsed afterwards, so as not to hold up the PLC.
            pages, start = [await asyncio.to_thread(fetch, port)], time.monotonic()
            while (left := start + seconds - time.monotonic()) > 0:
                await asyncio.sleep(min(left, SCRAPE_INTERVAL))
                pages.append(await asyncio.to_thread(fetch, port))
                for tank in tanks[:n_replayed]:
                    tank.replaying = time.monotonic() > start + seconds / 2
            process.send_signal(signal.SIGTERM)
            await process.wait()

    first, early, middle, last = (
        totals(pages[round(at * (len(pages) - 1))]) for at in (0, 0.2, 0.6, 1)
    )

    def growth(name: str) -> float:
        return last[name] - first[name]

    memory = [
        f"{each['process_resident_memory_bytes'] / 2**20:.1f}" for each in (early, middle, last)
    ]
    cycles, missed = growth("physmark_cycles_total"), growth("physmark_missed_cycles_total")
    alarms = process.events.named("status", sensor=None, status="ALARM")
    replayed = {tank.name for tank in tanks[:n_replayed]}
    rows = [
        ("Loops", f"{n_loops} at {1 / period:g} Hz, for {seconds / 60:.3g} minutes"),
        ("Cycles missed", f"{missed:,.0f} of {cycles:,.0f} ({missed / cycles:.3%})"),
        ("Share of one core", f"{growth('process_cpu_seconds_total') / seconds:.0%}"),
        (
            "Processor time for a loop's cycle",
            f"{1e6 * growth('process_cpu_seconds_total') / cycles:.0f} µs",
        ),
        ("Memory after 20%, 60% and all of the run", f"{', '.join(memory)} MiB"),
        ("Loops watching at the end", last["watching"]),
        ("False alarms", sum(alarm["loop"] not in replayed for alarm in alarms)),
    ]
    if replayed:
        named = {each["loop"] for each in process.events.named("record", cause="replay")}
        rows.append(("Replays named by a record", f"{len(named)} of {n_replayed}"))
    return table(["Figure", "Measured"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=100)
    parser.add_argument("--period", type=float, default=0.1, help="in seconds")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--replayed", type=int, default=0, help="the number of loops to attack")
    parser.add_argument("--write", action="store_true", help=f"put the table in {PAGE.name}")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run = measure(
            Path(folder), options.loops, options.period, 60 * options.minutes, options.replayed
        )
        result = asyncio.run(run)
    print(result)
    if options.write:
        write_tables(PAGE, {"load": result})


if __name__ == "__main__":
    main()
