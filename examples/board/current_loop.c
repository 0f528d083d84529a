/* A guard on the current that makes a motor's torque. It learns the loop, an attacker replays old
 * readings, and it raises the alarm. The same source runs on a board and on a desktop.
 *
 * current_loop [SEED [FALSE_ALARM_PERIOD]]. A seed repeats a run, and is for simulation only. */
#include <physmark/physmark.h>
#include <stdio.h>
#include <stdlib.h>

#include "motor.h"

#ifdef PHYSMARK_BARE_METAL
#include <physmark/bare_metal.h>

/* QEMU's board has no generator, so this asks the computer that runs it. A port reads the chip's.
 */
static int read_entropy(void* context, unsigned char* bytes, size_t size) {
  FILE* generator = fopen((const char*)context, "rb");
  if (generator == NULL) return 1;
  const size_t received = fread(bytes, 1, size, generator);
  fclose(generator);
  return received != size;
}
#endif

enum { attack_step = 2500, recording_age = 500, n_steps = attack_step + recording_age };

static void check(physmark_result result) {
  if (result == PHYSMARK_OK) return;
  fprintf(stderr, "%s\n", physmark_last_error());
  exit(EXIT_FAILURE);
}

int main(int argc, char** argv) {
  const double amplitude = 0.5; /* V */
  const uint64_t seed = argc > 1 ? strtoull(argv[1], NULL, 10) : 0;
  physmark_guard_options options;
  check(physmark_guard_options_init(&options, sizeof options));
  options.n_outputs = 1;
  options.n_inputs = 1;
  options.amplitude = &amplitude;
  options.amplitude_count = 1;
  options.max_dead_time = 32; /* steps; the default of 500 takes more memory */
  if (argc > 1) options.seed = &seed;
  if (argc > 2) options.false_alarm_period = strtod(argv[2], NULL);

#ifdef PHYSMARK_BARE_METAL
  size_t bytes = 0;
  check(physmark_guard_memory_needed(&options, &bytes));
  printf("The guard will take %lu bytes of heap.\n", (unsigned long)bytes);
  physmark_set_entropy_source(read_entropy, "/dev/urandom");
#endif
  physmark_guard* guard = NULL;
  check(physmark_guard_create(&options, &guard));

  static double recording[recording_age];
  Motor motor = motor_start(seed);
  physmark_status status = PHYSMARK_LEARNING;
  int step = 0;
  for (; step < n_steps; ++step) {
    double reading[2];
    motor_read(&motor, reading);
    double* const recorded = &recording[step % recording_age];
    if (step < attack_step) *recorded = reading[0];
    reading[0] = *recorded;

    /* In a drive, these lines are in the interrupt of the PWM timer. */
    double watermark[2] = {0, 0};
    const physmark_status before = status;
    check(physmark_guard_step(guard, reading, 1, watermark, 1));
    check(physmark_guard_status(guard, &status));
    motor_advance(&motor, reading, watermark);

    if (status == PHYSMARK_WATCHING && before != status) printf("Watching from step %d.\n", step);
    if (status != PHYSMARK_ALARM) continue;
    if (step >= attack_step) break;
    printf("False alarm at step %d.\n", step);
    check(physmark_guard_acknowledge(guard));
  }
  physmark_guard_destroy(guard);

  if (status != PHYSMARK_ALARM) {
    printf("The replay was not caught.\n");
    return EXIT_FAILURE;
  }
  printf("The replay began at step %d. Alarm at step %d.\n", attack_step, step);
  return EXIT_SUCCESS;
}
